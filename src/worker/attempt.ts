import { after, retryDelay, sleep } from "../async/timers.js";
import type { ActiveQueue } from "../engine/catalog.js";
import type { Engine } from "../engine/engine.js";
import { expiryError, fieldsOf, loggable, readPayload, refusal } from "../engine/held.js";
import type { Lease } from "../engine/leases.js";
import { nextCrashIsFatal, type Outcome, type Verdict } from "../engine/outcome.js";
import { AftercommitError, hasCode } from "../model/errors.js";
import type { Job } from "../model/job.js";
import { formatDuration } from "../model/time.js";
import type { ClaimedJob, NewJob } from "../store/store.js";
import type { Call } from "./call.js";
import { RunningJob } from "./running-job.js";
import type { Steps } from "./steps.js";

export type Handler<Payload = unknown> = (job: Job<Payload>) => unknown;

type Runner = (job: Job, attempt: Attempt) => unknown;

/** One claim of one job, from the worker's buffer to the end of its handler. */
export class Attempt implements Lease, Call {
  readonly engine: Engine;
  readonly queue: ActiveQueue;
  readonly job: ClaimedJob;
  readonly duration: number;
  readonly claimedAt: number;
  readonly hasHandler = true;
  renewedAt: number;
  started = false;
  startedAt = 0;
  leaseSlot = -1;
  workerSlot = -1;
  settling = false;
  progress: string | null = null;
  steps: string | null = null;
  stepper: Steps | undefined;
  batch: Attempt[] | undefined;
  handedOver: NewJob[] | undefined;
  /** Hand-overs that are still being checked. The outcome waits for them. */
  handingOver: Promise<unknown> | undefined;
  refundAt: number | null = null;

  /** Why the handler was told to stop. */
  abortReason: AftercommitError | undefined;
  /** Nothing is left to store: its transaction has committed the outcome, or the job was taken away. */
  closed = false;
  snooze: { delay: number; error: AftercommitError } | undefined;
  /** The error that `job.transaction` stored and then passed on. */
  storedError: unknown;
  /** What `job.transaction` tried to commit without getting an answer. */
  unconfirmed: Verdict | undefined;
  transaction: { ended: Promise<unknown>; abort(reason: unknown): void } | undefined;

  onAbort: ((reason: AftercommitError) => void) | undefined;
  /** The handler has ignored the signal, and the attempt ends without it. */
  onAbandon: (() => void) | undefined;

  readonly #abortGrace: number;
  #controller: AbortController | undefined;
  #onEnd: ((attempt: Attempt, outcome: Outcome) => void) | undefined;
  #cancelTimeout: (() => void) | undefined;
  #cancelInactivity: (() => void) | undefined;
  #cancelGrace: (() => void) | undefined;

  constructor(engine: Engine, queue: ActiveQueue, job: ClaimedJob, claimedAt: number, abortGrace: number) {
    this.engine = engine;
    this.queue = queue;
    this.job = job;
    this.duration = queue.policy.lease;
    this.claimedAt = claimedAt;
    this.renewedAt = claimedAt;
    this.#abortGrace = abortGrace;
  }

  /** Most handlers never ask for it, and it costs more than the rest of a quick job. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.abortReason) this.#controller.abort(this.abortReason);
    return this.#controller.signal;
  }

  get isRunning(): boolean {
    return this.#onEnd !== undefined;
  }

  get attempts(): Attempt[] {
    return [this];
  }

  get isLastChance(): boolean {
    return nextCrashIsFatal(this);
  }

  /** Calls `onEnd` once, with the outcome to store unless the attempt is `closed`. */
  run(handler: Runner, now: number, onEnd: (attempt: Attempt, outcome: Outcome) => void): void {
    this.startedAt = now;
    this.refundAt = null;
    this.#onEnd = onEnd;
    void this.#execute(handler, now);
  }

  /** The attempt ends when its handler does, or after `grace` if the handler ignores the signal. */
  abort(reason: AftercommitError, grace = this.#abortGrace): void {
    const first = !this.abortReason;
    this.abortReason ??= reason;
    if (this.isRunning && (first || grace < this.#abortGrace)) {
      this.#cancelGrace?.();
      this.#cancelGrace = after(grace, () => {
        this.engine.logger.warn(
          `The handler of job ${this.job.id} of ${this.queue.name} ignores job.signal, and still runs.`,
        );
        this.#end({ kind: "released" });
        this.onAbandon?.();
      });
    }
    this.transaction?.abort(this.abortReason);
    this.#controller?.abort(this.abortReason);
    this.onAbort?.(this.abortReason);
  }

  lose(reason: AftercommitError): void {
    if (this.closed) return;
    this.closed = true;
    this.abort(reason);
    this.engine.logger[hasCode(reason, "LEASE_LOST") ? "warn" : "debug"](reason.message, { error: reason });
    this.engine.events.emit("lost", () => ({ job: fieldsOf(this), error: reason }), this);
  }

  resetInactivity(): void {
    const limit = this.queue.policy.inactivityTimeout;
    if (limit === null || !this.isRunning) return;
    this.#cancelInactivity?.();
    this.#cancelInactivity = after(limit, () => {
      this.abort(new AftercommitError("JOB_INACTIVE", `The job reported no progress for ${formatDuration(limit)}.`));
    });
  }

  assertUnsettled(advice: string): void {
    if (this.abortReason) throw this.abortReason;
    if (!this.closed && this.isRunning) return;
    throw new AftercommitError("TRANSACTION_FINISHED", `Job ${this.job.id} already has its outcome. ${advice}`);
  }

  snoozeFor(delay: number): never {
    const message = `The job snoozes for ${formatDuration(delay)}. Let this error escape the handler.`;
    this.snooze = { delay, error: new AftercommitError("JOB_SNOOZED", message) };
    this.stepper?.interrupt(this.snooze.error);
    throw this.snooze.error;
  }

  /** Renews the lease, with all that is not yet stored, until the store confirms it or the attempt is over. */
  async confirm(): Promise<void> {
    const isOver = (): boolean => this.abortReason !== undefined || this.closed || !this.isRunning;
    for (let tries = 1; !isOver() && !(await this.engine.leases.renew([this])); tries++) {
      if (!isOver()) await sleep(retryDelay(tries, 20, 500));
    }
  }

  /** A snooze stands even if the handler catches the error that it throws. */
  outcomeOf(ending: Outcome): Outcome {
    return this.snooze ? { kind: "snoozed", delay: this.snooze.delay, steps: this.stepper?.asleep } : ending;
  }

  async #execute(handler: Runner, now: number): Promise<void> {
    this.started = true;
    // A crashed job's start is stored first, so that only jobs that really ran are blamed for the next crash.
    if (this.job.crashes > 0 || now - this.renewedAt > this.duration * 0.75) await this.confirm();

    let job: Job;
    try {
      if (this.job.expiresAt !== null && this.job.expiresAt <= this.engine.now()) throw expiryError(this.job);
      const payload = readPayload(this);
      job = new RunningJob(this, payload instanceof Promise ? await payload : payload);
    } catch (error) {
      return this.#end(refusal(error));
    }
    if (this.abortReason) return this.#end({ kind: "released" });

    this.#startTimers();
    this.engine.events.emit("started", () => ({ job: fieldsOf(this) }), this);
    let ending: Outcome;
    try {
      ending = { kind: "done", result: await handler(job, this) };
      if (this.handingOver) await this.handingOver;
      // The handler did not await its transaction.
      if (this.transaction) await this.transaction.ended;
    } catch (error) {
      ending = { kind: "failed", error };
      await this.transaction?.ended.catch(() => {});
      if (this.closed && !this.abortReason) this.#warnOfLateError(error);
    }
    if (this.stepper) await this.stepper.idle();
    this.#end(this.outcomeOf(ending));
  }

  #startTimers(): void {
    const { timeout } = this.queue.policy;
    this.resetInactivity();
    if (timeout === null) return;
    this.#cancelTimeout = after(timeout, () => {
      this.abort(new AftercommitError("JOB_TIMEOUT", `The job ran past its timeout of ${formatDuration(timeout)}.`));
    });
  }

  #warnOfLateError(error: unknown): void {
    if (error === this.storedError) return;
    const message = `The handler of job ${this.job.id} of ${this.queue.name} threw after its transaction had stored the outcome, which stands.`;
    this.engine.logger.warn(message, { error: loggable(this.engine, this, error).error });
  }

  #end(outcome: Outcome): void {
    const onEnd = this.#onEnd;
    if (!onEnd) return;
    this.#onEnd = undefined;
    this.#cancelTimeout?.();
    this.#cancelInactivity?.();
    this.#cancelGrace?.();
    // After an abort, a handler that returns may have stopped half way, so its own ending does not count.
    const error = this.abortReason;
    if (error) onEnd(this, error.code === "WORKER_STOPPED" ? { kind: "released" } : { kind: "failed", error });
    else onEnd(this, outcome);
  }
}
