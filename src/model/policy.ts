import { DEFAULT_BACKOFF, type ParsedBackoff } from "./backoff.js";
import type { FinalState } from "./job.js";

/** How a queue treats its jobs. Times are in milliseconds, and `null` means no limit. */
export interface Policy {
  description: string | null;
  jsonSchema: Record<string, unknown> | null;
  attempts: number | null;
  backoff: ParsedBackoff;
  lease: number;
  timeout: number | null;
  inactivityTimeout: number | null;
  retention: Record<FinalState, number | null>;
  deadLetter: string | null;
}

export const MIN_LEASE = 100;
export const DEFAULT_RETENTION = 7 * 86_400_000;

export const DEFAULT_POLICY: Policy = {
  description: null,
  jsonSchema: null,
  attempts: 20,
  backoff: DEFAULT_BACKOFF,
  lease: 30_000,
  timeout: null,
  inactivityTimeout: null,
  retention: { done: DEFAULT_RETENTION, dead: DEFAULT_RETENTION, cancelled: DEFAULT_RETENTION },
  deadLetter: null,
};
