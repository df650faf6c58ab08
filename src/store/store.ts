import type { Eventually } from "../async/eventually.js";
import type {
  EnqueueResult,
  FinalState,
  JobState,
  ParentState,
  Stats,
  Transaction,
  TransactionLike,
} from "../model/job.js";
import type { DedupMode } from "../model/job-options.js";
import type { ParsedLimit } from "../model/limit.js";
import type { Logger } from "../model/logger.js";

/** A database that can hold queues. Pass it to `connect`. */
export interface Store {
  /** Where it is, without any password. */
  readonly name: string;
  /** The SQL that brings a database from `version` (0: empty) up to date. */
  migrationSql(version: number): string;
  /** For `connect`, and for those who write a store. */
  open(settings: StoreSettings): Promise<Backend>;
}

export interface StoreSettings {
  /** The deadline of each call, in milliseconds. */
  timeout: number;
  wakeups: boolean;
  /** Replaces the database's clock. */
  clock: (() => number) | undefined;
  logger: Logger;
  /** It will hold no jobs, so there is no need to warn that it may lose some. */
  onlyCaches?: boolean;
  /** Where opening would create the database, fail with `SCHEMA_OUTDATED` instead. */
  mustExist?: boolean;
}

/**
 * An open store. Each method is one atomic step over a batch. Times are milliseconds on the store's
 * clock. Payloads, headers, errors, progress, steps and results are opaque text.
 *
 * Of the jobs that share an order key, one at most is `scheduled` or `ready`, and none while another is
 * `running`. The others are `blocked`. After any change, the store lets the first of them go on if it may:
 * in the same step, or else at the start of the queue's next claim.
 *
 * A job with parents is `blocked` until `resolve` finds that all of them have ended, and again after a retry. The
 * outcome of a finished parent outlasts its deletion, for as long as a job names it.
 */
export interface Backend {
  /** An open transaction holds up every other write, so a write from inside it would wait for itself. */
  readonly singleWriter: boolean;
  /** Without them, whatever takes or opens one throws, and `enqueue` must take a call of any size, in chunks. */
  readonly hasTransactions: boolean;
  readonly partitions?: Partitions;
  /** @internal For the cache and the change history. */
  readonly sql?: import("./sql-access.js").SqlAccess;
  /** @internal For the cache. */
  readonly redis?: import("./redis/database.js").Database;

  schemaVersion(): Promise<SchemaVersion>;
  migrate(): Promise<void>;

  /** Sends the wake-ups once the jobs are committed. Without `tx` it may throw `DedupKeyBusy`. */
  enqueue(jobs: NewJob[], tx?: TransactionLike): Promise<EnqueueResult[]>;
  enqueueSync(jobs: NewJob[], tx: TransactionLike): EnqueueResult[];
  claim(request: ClaimRequest): Promise<ClaimResult>;
  /** Gives the ids that it renewed. It may pass over a job that is locked at that moment. */
  renew(renewals: Renewal[]): Promise<string[]>;
  /** Gives the ids that it refused, because they no longer run under the given claim. */
  settle(settlements: Settlement[]): Promise<string[]>;
  /** A transaction's last step, with which the store may already commit. If it gives false, roll back. */
  settleIn(tx: Transaction, settlements: Settlement[]): Promise<boolean>;
  sweep(request: SweepRequest): Promise<SweepResult>;
  /**
   * Does about `limit` jobs' worth of what waits on parents that have ended, and gives whether more is left. A job
   * whose required parents are not all done stays blocked, and gets the expiry `PARENT_FAILED`. With `takesOver` it
   * leaves nothing to other processes that may be at it, and fails if a partition does.
   */
  resolve(limit: number, takesOver?: boolean): Promise<boolean>;
  /** Deletes up to `limit` each of outdated jobs, dedup keys and rate spending, and gives the highest count. */
  prune(rules: PruneRule[], limit: number): Promise<number>;
  /**
   * Applies an operator's action to those of the jobs that are in one of `states`, and gives their ids.
   * A retry blocks the waiting jobs of its order key again, so that the oldest goes first. It may bring texts
   * in place of theirs.
   */
  modify(action: Change, ids: string[], states: readonly JobState[], terms?: Terms): Promise<string[]>;
  /**
   * For a relay: makes the jobs run under `holder`, with a lease that never ends, and gives their ids. It takes
   * those that wait, those whose lease has ended, and those that `holder` has already.
   */
  hold(ids: string[], holder: string): Promise<string[]>;
  /** Deletes up to `limit` each of a queue's dedup keys and rate spending, or a tenant's. Gives the highest count. */
  forget(queue: string, tenant: string | null, limit: number): Promise<number>;

  /** Unknown ids are left out. */
  find(ids: string[], detail: Detail): Promise<StoredJob[]>;
  /** The ids that name no job, as `tx` sees it. With a synchronous `tx`, it gives no promise. */
  missing(ids: string[], tx?: TransactionLike): Eventually<string[]>;
  /** A job's parents in the order in which they were given, less the first `skip`. */
  parents(id: string, skip: number, limit: number): Promise<StoredParent[]>;
  /** The ids of some of the jobs that name this one as a parent. */
  children(id: string, limit: number): Promise<string[]>;
  /** One entry for each job and each state that some of its parents are in. */
  countParents(ids: string[]): Promise<ParentCount[]>;
  /** For a relay: what must move with these jobs. */
  ties(ids: string[]): Promise<Ties>;
  /** Waiting jobs come in the order they will run, and finished ones newest first. */
  list(request: ListRequest): Promise<StoredJob[]>;
  /** In ascending order. It misses no job that stays within the states, which are unfinished ones. */
  ids(request: IdsRequest): Promise<string[]>;
  stats(queue: string): Promise<Stats>;
  /** The number of jobs on each stretch, or `most` if there are more. It reads no more than it counts. */
  count(queue: string, stretches: Stretch[], most: number): Promise<number[]>;
  /** Its unfinished jobs: one entry for each state that some are in. */
  depth(queue: string): Promise<Depth[]>;
  /** Every queue that has a job. */
  queueNames(): Promise<string[]>;
  /** The order keys that are in use, in order, starting at `from`. */
  keys(queue: string, from: string, limit: number): Promise<KeyStatus[]>;
  /** What counts against the limit of a queue, or of one tenant in it. `per` is the rate's window. */
  usage(queue: string, tenant: string | null, per: number): Promise<{ running: number; spent: number }>;
  now(): Promise<number>;

  /** Small named values. Expired ones are left out. */
  readRecords(kind: RecordKind, name?: string): Promise<StoredRecord[]>;
  /** For a record without a `ttl`. With `tx` it takes no other connection, and is synchronous if `tx` is. */
  readIfChanged(kind: RecordKind, name: string, known: number, tx?: TransactionLike): Eventually<RecordUpdate>;
  /** False if the record is not at the `version` that the write expects. With jobs it may throw `DedupKeyBusy`. */
  writeRecord(write: RecordWrite): Promise<boolean>;

  /** With `surviveErrors`, a failed statement undoes only itself. */
  transaction<Result>(run: (tx: Transaction) => Promise<Result>, surviveErrors?: boolean): Promise<Result>;

  /** Starts to pass hints from every process to `listener`. Polling alone must stay correct. */
  listen(listener: (hint: Hint) => void): void;
  signal(hint: Hint): void;
  wakeups(): WakeupState;

  diagnose(): Promise<Finding[]>;
  close(): Promise<void>;
}

/**
 * Of a store that is spread over servers. A step is atomic within one partition, and a queue's jobs are in one. What
 * a step enqueues in others is stored with it, and arrives there once: `resolve` delivers what a crash has left.
 */
export interface Partitions {
  ofQueue(queue: string): number;
  ofJob(id: string): number;
}

export interface SchemaVersion {
  /** The newest migration in the database, or 0. */
  installed: number;
  /** The newest installed migration that older releases cannot work with. */
  lastBreaking: number;
  /** The newest migration that this release has. */
  latest: number;
}

export interface NewJob {
  queue: string;
  payload: string;
  priority: number;
  delay: number | null;
  runAt: number | null;
  expiresIn: number | null;
  expiresAt: number | null;
  tenant: string | null;
  headers: string | null;
  orderKey: string | null;
  /** Null counts as 1. */
  cost: number | null;
  dedup: Dedup | null;
  parents: Parents | null;
  /** Only in a `RecordWrite`. It applies if the job is created. */
  past?: Past;
}

/** What a job has been through in another store. */
export interface Past extends Pick<StoredJob, PastField> {
  /** Null if it has not finished. */
  state: FinalState | null;
}

type PastField =
  | "attempts"
  | "crashes"
  | "errors"
  | "progress"
  | "steps"
  | "result"
  | "createdAt"
  | "runAt"
  | "startedAt"
  | "finishedAt"
  | "blocksKey";

export interface Ties {
  /** The jobs that run on the order key of one of them, or are before it in that line. It may name them too. */
  ahead: string[];
  /** Those of them that have parents. */
  withParents: { id: string; required: boolean }[];
  children: { id: string; parent: string }[];
  /** Those of them whose children cannot all be named yet. */
  pending: string[];
  /** The keys that they were the last to take. */
  dedupKeys: (Dedup & { id: string; heldUntil: number | null })[];
}

export interface Parents {
  /** Without repeats. A negative number names the job that many places earlier in the same call. */
  jobs: (string | number)[];
  /** The job runs only if all of them are done. */
  required: boolean;
}

/** In place of an expiry, so that a sweep seizes the job. */
export const PARENT_FAILED = -1;

export interface StoredParent {
  id: string;
  /** Null if it was deleted before it had finished. */
  queue: string | null;
  state: ParentState;
  result: string | null;
  errors: string | null;
}

export interface ParentCount {
  id: string;
  state: ParentState;
  count: number;
  /** The lowest id among them. */
  first: string;
}

/** A key belongs to one queue and tenant. docs/flow.md says what each mode does. */
export interface Dedup {
  key: string;
  mode: DedupMode;
  /** Null for "replace", whose window is the job's delay. */
  window: number | null;
}

export interface ClaimRequest {
  queue: string;
  /** Of the queue's record, or 0 for none. Under any other, nothing is claimed. */
  version: number;
  max: number;
  /** The claim ends with the job whose payload crosses this total. */
  maxBytes: number;
  lease: number;
  worker: string | null;
  /** Above 1, a job brings the due jobs of its tenant that follow it on its order key, up to this many in all. */
  perKey: number;
  /** Rates count the jobs as starting this much later. */
  startsWithin: number;
  flow: Flow | null;
  /** Takes and spends nothing. The result is `unfinished` if a job could have started. */
  dryRun?: boolean;
  /** Each job must carry its `runAt`. */
  timed?: boolean;
}

/** A concurrency of 0 is a pause. A job that costs more than a rate's `max` starts when nothing is spent. */
export interface Flow {
  limit: ParsedLimit;
  lanes: Lanes | null;
}

/** A lane is a tenant's name, or `NO_TENANT`. */
export interface Lanes {
  fair: boolean;
  named: Record<string, ParsedLimit>;
  others: ParsedLimit;
}

/** No name holds a control character. */
export const NO_TENANT = "\x01";

export interface ClaimResult {
  /** If the request names no worker, it is exactly the jobs' `startedAt`. */
  now: number;
  /** In the order in which they should start. */
  jobs: ClaimedJob[];
  /** The queue's record is not at the request's version. */
  stale: boolean;
  /** The next claim may find what this one did not, as when the store has more jobs to put in order. */
  unfinished: boolean;
  /** If a rate held a job back: when it next frees some of its budget. */
  retryAt: number | null;
}

/** A job and the claim under which it is held. Every change of holder raises the claim. */
export interface Fence {
  id: string;
  claim: number;
}

export interface ClaimedJob extends Fence {
  priority: number;
  /** The attempts spent before this one. */
  attempts: number;
  /** The leases that workers lost on it. */
  crashes: number;
  /** It may be null, unless the claim was `timed`. */
  runAt: number | null;
  expiresAt: number | null;
  tenant: string | null;
  orderKey: string | null;
  headers: string | null;
  errors: string | null;
  steps: string | null;
  payload: string;
}

/** It also marks the job as started, if `started` is set. */
export interface Renewal extends Fence {
  lease: number;
  started: boolean;
  /** Null leaves what is stored as it is, here and for `steps`. */
  progress: string | null;
  steps: string | null;
}

export interface Settlement extends Fence {
  state: "done" | "dead" | "ready" | "scheduled";
  /** False deletes a finished job instead of keeping it. A parent or a child may be left to `prune`. */
  keep: boolean;
  delay: number;
  attempts: number;
  crashes: number;
  /** Null leaves what is stored as it is, here and for `progress` and `steps`. */
  errors: string | null;
  progress: string | null;
  steps: string | null;
  result: string | null;
  /** Enqueued in the same step, if the settlement is accepted. They have no `dedup` and no `parents`. */
  followUps: NewJob[] | null;
  /** The job's order key. If the job is to run again, it takes its place in that line. */
  key: OrderKey | null;
  /** A dead job goes on blocking the later jobs of its key, and is not pruned. */
  blocksKey: boolean;
  /** The job never started, and its claim's rates counted it at this time. They get its cost back. */
  refundAt: number | null;
}

export interface OrderKey {
  queue: string;
  name: string;
}

export interface KeyStatus {
  name: string;
  /** The job that goes first. */
  head: { id: string; state: JobState };
  blocked: number;
}

export interface SweepRequest {
  queues: string[];
  maxPromoted: number;
  maxSeized: number;
  /** How far ahead `nextDueAt` looks. */
  horizon: number;
  /** How long the sweeper holds what it seizes. */
  lease: number;
}

export interface SweepResult {
  now: number;
  /** The queues in which a claim has something to do, after due jobs were promoted. */
  ready: string[];
  /** Jobs whose lease or expiry has passed, now held by the caller under a new claim. */
  seized: SeizedJob[];
  /** The next time at which a job is due or a lease ends. It is in the past while work is left. */
  nextDueAt: number | null;
  /** `resolve` has something to do, in any queue. */
  unresolved: boolean;
}

export interface SeizedJob extends ClaimedJob {
  queue: string;
  /** False for a job that expired while it waited. */
  wasRunning: boolean;
  /** A claim marks a job as started, unless it has crashed before: then only a renewal does. */
  started: boolean;
  worker: string | null;
}

export interface Depth {
  state: JobState;
  count: number;
  /** How long ago the earliest was due. */
  age: number;
}

/** The jobs of a state whose position is at least `from`, and below `to`. That of a finished job is when it ended. */
export interface Stretch {
  state: JobState;
  from: number;
  to: number;
}

export interface PruneRule {
  queue: string;
  state: FinalState;
  retention: number;
}

export type Action = "retry" | "runNow" | "postpone" | "skip" | "cancel" | "delete";

/** "awaitParents" gives a job that was seized for `PARENT_FAILED` back to its parents, under a new claim. */
export type Change = Action | "awaitParents";

export interface Terms {
  /** For "retry". */
  edit?: { payload: string; errors: string };
  /** For "postpone". */
  delay?: number;
}

/** A `brief` job has no payload, headers, errors, progress, steps or result. */
export type Detail = "brief" | "full";

export interface StoredJob extends Omit<ClaimedJob, "payload"> {
  queue: string;
  state: JobState;
  /** The job's place among those of its queue and state. */
  position: string;
  cost: number;
  blocksKey: boolean;
  awaitsParents: boolean;
  createdAt: number;
  runAt: number;
  startedAt: number | null;
  finishedAt: number | null;
  worker: string | null;
  payload: string | null;
  progress: string | null;
  result: string | null;
}

export interface ListRequest {
  queue: string;
  state: JobState;
  after: { position: string; id: string } | undefined;
  limit: number;
  detail: Detail;
}

export interface IdsRequest {
  queue: string;
  states: readonly JobState[];
  after: string;
  limit: number;
}

export type RecordKind =
  | "queue"
  | "topic"
  | "process"
  | "schedule"
  | "cursor"
  | "tenant"
  | "removal"
  | "subscriptions"
  | "broadcast"
  | "relay"
  | "cache"
  | "cache-place"
  | "load"
  | "tracked"
  | "runbook"
  | "audit"
  | "shelf"
  | "passing";

export interface StoredRecord {
  name: string;
  value: string;
  /** It starts at a random number, so a record that is deleted and made again does not repeat one. */
  version: number;
  updatedAt: number;
}

export interface RecordUpdate {
  /** 0 if there is no record. */
  version: number;
  /** Null if it is at the known version. */
  value: string | null;
}

export interface RecordWrite {
  kind: RecordKind;
  name: string;
  /** Null deletes the record. */
  value: string | null;
  /** 0 expects no record. Left out, the write always happens. */
  version?: number;
  ttl?: number;
  /** On a queue's record: claims will ask for lanes, so new jobs should go straight into them. */
  lanes?: boolean;
  /** Enqueued in the same step, if the write happens, and after those of the record's earlier writes. */
  jobs?: NewJob[];
}

export type Hint =
  /** `revoked`: a running job was cancelled or deleted. */
  | { kind: "ready" | "scheduled" | "revoked"; queue: string }
  /** `parent`: `resolve` has something to do. */
  | { kind: "schedule" | "removal" | "parent" | "broadcast" }
  /** Anything may have changed. */
  | { kind: "unknown" };

/** `degraded`: hints from other processes do not arrive, and polling stands in. */
export type WakeupState = "on" | "degraded" | "off";

export interface Finding {
  check: string;
  status: "ok" | "warning" | "error";
  message: string;
}
