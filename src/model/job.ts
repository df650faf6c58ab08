import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { JobContext } from "./job-context.js";
import type { FollowUpOptions } from "./job-options.js";
import type { Duration } from "./time.js";

/** In the order a job passes through them. The SQL stores keep a state as its index here. */
export const JOB_STATES = ["scheduled", "blocked", "ready", "running", "done", "dead", "cancelled"] as const;
export const WAITING_STATES = ["scheduled", "blocked", "ready"] as const;
export const FINAL_STATES = ["done", "dead", "cancelled"] as const;

export type JobState = (typeof JOB_STATES)[number];
export type FinalState = (typeof FINAL_STATES)[number];
/** `deleted`: it was deleted before it had finished. */
export type ParentState = JobState | "deleted";
export type Stats = Record<JobState, number>;

export function isFinal(state: JobState): state is FinalState {
  return (FINAL_STATES as readonly JobState[]).includes(state);
}

/** A dead letter's headers. Its origin is the job that died, and the error is that job's last message. */
export const ORIGIN_HEADER = "aftercommit-origin-queue";
export const ERROR_HEADER = "aftercommit-error";
export const ORIGIN_ID_HEADER = "aftercommit-origin-id";
export const DIED_AT_HEADER = "aftercommit-died-at";
export const ATTEMPTS_HEADER = "aftercommit-attempts";
export const DEATH_HEADERS = [ORIGIN_HEADER, ORIGIN_ID_HEADER, DIED_AT_HEADER, ATTEMPTS_HEADER, ERROR_HEADER];

export type Row = Record<string, unknown>;

/** An open transaction, from `client.transaction` or `job.transaction`. */
export interface Transaction {
  /** Runs one statement with the driver's placeholders, and resolves to its rows. */
  query<Result = Row>(sql: string, params?: readonly unknown[]): Promise<Result[]>;
  /** The driver's own connection (of `pg`, mysql2 or SQLite), for use by a query builder. */
  readonly connection: unknown;
}

/** Runs a statement inside the caller's transaction, and gives the rows or `{ rows }`. */
export interface Queryable {
  query(sql: string, params: unknown[]): unknown;
}

/** A better-sqlite3 or node:sqlite database. */
export interface SqliteHandle {
  prepare(sql: string): unknown;
  exec(sql: string): unknown;
}

export type TransactionLike = Queryable | SqliteHandle;

export interface EnqueueResult {
  /** Unless it was created, the id of the earlier job. */
  id: string;
  outcome: "created" | "duplicate" | "replaced";
}

export interface JobFields<Payload = unknown> {
  readonly id: string;
  readonly queue: string;
  readonly payload: Payload;
  /** From 1. Snoozes and hand-backs do not raise it. */
  readonly attempt: number;
  readonly tenant: string | undefined;
  readonly orderKey: string | undefined;
  readonly headers: Record<string, string>;
  /** The topic to which it was published. */
  readonly topic: string | undefined;
  readonly context: JobContext;
}

/** A queue's definition, or its name. */
type Target<Input> =
  | { readonly kind: "queue"; readonly name: string; readonly schema: StandardSchemaV1<Input, unknown> | undefined }
  | string;

export interface Parent {
  readonly id: string;
  /** Undefined if its state is "deleted". */
  readonly queue: string | undefined;
  readonly state: ParentState;
  readonly result: unknown;
  /** The last error of one that is dead. */
  readonly error: AttemptError | undefined;
}

/** What a handler can do with one job, alone or in a batch. */
export interface JobLinks {
  /** The jobs that it has waited for, in the order of `after`. */
  parents(): Promise<Parent[]>;
  /** Enqueues a job in the same step as this one's "done", and not at all if this attempt ends otherwise. */
  handOver<Input>(queue: Target<Input>, payload: NoInfer<Input>, options?: FollowUpOptions): Promise<void>;
}

export interface Page<Cursor = unknown> {
  /** Where the next page starts, in this run or the next. */
  cursor: Cursor;
  /** Whether to read that page now. */
  more?: boolean;
  /** Enqueued in the same step that stores the cursor. */
  jobs?: readonly (FollowUpOptions & { queue: Target<unknown>; payload: unknown })[];
}

export interface FinishedStep {
  readonly name: string;
  readonly result: unknown;
  readonly at: Date;
}

export interface JobTransactionOptions {
  /** When the function's writes are kept: on `"success"` (default), `"always"`, or `"never"`. */
  commit?: "success" | "always" | "never";
}

/** What a handler receives. */
export interface Job<Payload = unknown> extends JobFields<Payload>, JobLinks {
  /** As it was enqueued, unless it is just what `JSON.stringify` gives for a value other than text. */
  readonly jsonText: string | undefined;
  /** Aborts on timeout, lost lease, cancellation and shutdown. The reason's `code` says which. */
  readonly signal: AbortSignal;
  /** Commits the function's writes and "done" as one. The function's value is the job's result. */
  transaction<Result>(run: (tx: Transaction) => Result, options?: JobTransactionOptions): Promise<Awaited<Result>>;
  /** Stores `value`, if given, and resets the inactivity timeout. */
  progress(value?: unknown): Promise<void>;
  /** Ends this run, and runs the job again after `delay` without spending an attempt. */
  snooze(delay: Duration): never;
  /** Runs the function and stores its result. Once that is stored, later attempts get it and skip the function. */
  step<Result>(name: string, run: () => Result): Promise<Awaited<Result>>;
  /** A step that ends this run. After `delay` the handler starts again, and passes it. */
  sleep(name: string, delay: Duration): Promise<void>;
  /** In a schedule's job: reads pages until there is no `more`, from the cursor that the last page left. */
  paginate<Cursor>(read: (cursor: Cursor | undefined) => Page<Cursor> | Promise<Page<Cursor>>): Promise<void>;
}

export interface AttemptError {
  attempt: number;
  at: Date;
  name: string;
  message: string;
  code?: string;
  stack?: string;
}

/** A job as the store holds it. */
export interface JobInfo<Payload = unknown> extends JobFields<Payload> {
  /** The attempts begun so far: 0 until the job first runs. */
  readonly attempt: number;
  readonly state: JobState;
  readonly priority: number;
  readonly cost: number;
  /** It is dead, and holds up the later jobs of its order key. */
  readonly blocksKey: boolean;
  readonly result: unknown;
  readonly progress: unknown;
  readonly steps: FinishedStep[];
  readonly errors: AttemptError[];
  /** The id of the worker that holds the job, or that finished it. */
  readonly worker: string | undefined;
  readonly createdAt: Date;
  readonly runAt: Date;
  readonly expiresAt: Date | undefined;
  readonly startedAt: Date | undefined;
  readonly finishedAt: Date | undefined;
}
