import { suggestBeside } from "./options.js";
import type { Duration, Instant } from "./time.js";

export const DEDUP_MODES = ["ignore", "replace", "throttle"] as const;
export type DedupMode = (typeof DEDUP_MODES)[number];

export interface JobOptions {
  delay?: Duration;
  runAt?: Instant;
  /** Higher runs first. Default 0. */
  priority?: number;
  /** A job that has not started this long after it was enqueued becomes `dead`. */
  expiresIn?: Duration;
  expiresAt?: Instant;
  tenant?: string;
  headers?: Record<string, string>;
  /** Jobs of one queue that share it run one at a time, in the order they were enqueued. */
  orderKey?: string;
  /** How much of a rate limit it spends. Default 1. */
  cost?: number;
  dedup?: DedupOptions;
  /** The ids of the jobs that must end first, in any queue. */
  after?: readonly string[];
  /** If one of them is dead, cancelled or deleted: become `dead` too (default), or run all the same. */
  ifParentFails?: "fail" | "run";
  /** The JSON that the payload was read from. It is stored in the payload's place, and a delivery gives it back. */
  jsonText?: string;
}

/** The options of a job that is stored together with another write. */
export type FollowUpOptions = Omit<JobOptions, "dedup" | "after" | "ifParentFails" | "jsonText">;

export type Timing = Pick<JobOptions, "delay" | "expiresIn">;

export interface DedupOptions {
  /** It applies within one queue and tenant. */
  key: string;
  /** Default "ignore". */
  mode?: DedupMode;
  /** Without it, the key is held until its job has finished. */
  window?: Duration;
}

export const FOLLOW_UP_OPTIONS = [
  "delay",
  "runAt",
  "priority",
  "expiresIn",
  "expiresAt",
  "tenant",
  "headers",
  "orderKey",
  "cost",
];

export const JOB_OPTIONS = [...FOLLOW_UP_OPTIONS, "dedup", "after", "ifParentFails", "jsonText"];

const ofTheQueue = (option: string): string => `It belongs to the queue: give defineQueue the option ${option}.`;

export const suggestJobOption = suggestBeside([
  [["attempts", "maxAttempts", "retryLimit", "retry"], ofTheQueue("retry.attempts")],
  [["backoff", "retryDelay"], ofTheQueue("retry.backoff")],
  [["timeout"], ofTheQueue("timeout")],
  [["retention", "removeOnComplete", "removeOnFail"], ofTheQueue("retention")],
  [
    ["jobId", "id", "singletonKey"],
    "The store chooses each id. To keep a job from being added twice, give dedup: { key }.",
  ],
]);
