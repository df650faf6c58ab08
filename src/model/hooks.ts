import type { Batch } from "./batch.js";
import type { EnqueueResult, Job, TransactionLike } from "./job.js";
import type { JobOptions } from "./job-options.js";

/** A job on its way into a queue. */
export interface Draft {
  readonly queue: string;
  readonly topic: string | undefined;
  /** The JSON Schema of the definition that the caller gave, with its annotations. */
  readonly schema: Record<string, unknown> | undefined;
  readonly tx: TransactionLike | undefined;
  /** Replace it to change it. It is a copy of the caller's. */
  payload: unknown;
  readonly options: JobOptions & { headers: Record<string, string> };
}

/** A job that is about to be shown, or whose error is about to be stored. */
export interface Exposure {
  readonly queue: string;
  /** The JSON Schema that is stored for its queue, with its annotations. */
  readonly schema: Record<string, unknown> | undefined;
  readonly headers: Record<string, string>;
  readonly payload: unknown;
}

/** It takes the paths of sensitive fields to queues that lack the schema. */
export const SENSITIVE_HEADER = "aftercommit-sensitive";
export const REDACTED = "[redacted]";

export interface Redaction {
  /** What listings show. */
  payload: unknown;
  /** Texts to blank out of its errors, result, progress and steps. */
  secrets: string[];
  /** Added to its dead letter, whose queue may lack the schema. */
  headers?: Record<string, string>;
}

/** What a plugin can do to jobs. */
export interface Hooks {
  /** Stored with what its codec encodes, so it must not change. */
  readonly name: string;
  /** It may change the payload and the options, or throw to refuse the whole call. */
  beforeEnqueue?(job: Draft): unknown;
  /** With `tx` it runs before the commit, and what it throws rejects the call. Otherwise that is only logged. */
  afterEnqueue?(job: Readonly<Draft>, result: EnqueueResult): unknown;
  /** Wraps each call of a handler. What it returns or throws is the outcome. */
  middleware?(work: Job | Batch, next: () => Promise<unknown>): unknown;
  /** Changes how payloads, results, progress, steps and cursors are stored. `encode` gives undefined to pass. */
  codec?: {
    encode(bytes: Uint8Array, destination: string): Uint8Array | undefined;
    decode(bytes: Uint8Array): Uint8Array;
  };
  redact?(job: Exposure): Redaction | undefined;
}
