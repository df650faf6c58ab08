import { DEFAULT_BACKOFF, type ParsedBackoff } from "./backoff.js";
import type { Annotations } from "./contract.js";
import type { FinalState } from "./job.js";
import type { ParsedLimit } from "./limit.js";
import type { Pin } from "./pin.js";

/** How a queue treats its jobs. Times are in milliseconds, and `null` means no limit. */
export interface Policy {
  description: string | null;
  jsonSchema: Record<string, unknown> | null;
  assertFormats: boolean;
  annotations: Annotations | null;
  attempts: number | null;
  backoff: ParsedBackoff;
  lease: number;
  timeout: number | null;
  inactivityTimeout: number | null;
  retention: Record<FinalState, number | null>;
  deadLetter: string | null;
  deadLetterExpired: boolean;
  deadLetterOrdered: boolean;
  order: { dead: "block" | "skip" };
  fair: boolean;
  limit: ParsedLimit;
  tenantLimit: ParsedLimit;
  load: number;
  priority: number;
  pin: Pin;
  carryTrace: boolean;
}

export const MIN_LEASE = 100;
export const DEFAULT_RETENTION = 7 * 86_400_000;

export const DEFAULT_POLICY: Policy = {
  description: null,
  jsonSchema: null,
  assertFormats: false,
  annotations: null,
  attempts: 20,
  backoff: DEFAULT_BACKOFF,
  lease: 30_000,
  timeout: null,
  inactivityTimeout: null,
  retention: { done: DEFAULT_RETENTION, dead: DEFAULT_RETENTION, cancelled: DEFAULT_RETENTION },
  deadLetter: null,
  deadLetterExpired: true,
  deadLetterOrdered: false,
  order: { dead: "block" },
  fair: false,
  limit: {},
  tenantLimit: {},
  load: 1,
  priority: 0,
  pin: {},
  carryTrace: true,
};
