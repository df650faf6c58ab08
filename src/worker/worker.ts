import { Bag } from "../async/bag.js";
import { deferred } from "../async/deferred.js";
import { atMost, keepProcessAlive, retryDelay } from "../async/timers.js";
import type { ActiveQueue } from "../engine/catalog.js";
import type { Engine } from "../engine/engine.js";
import type { Outcome } from "../engine/outcome.js";
import { POLL_EVERY } from "../engine/poller.js";
import { AftercommitError } from "../model/errors.js";
import { checkFunction, checkInteger, checkOptions } from "../model/options.js";
import { type Queue, queueName } from "../model/queue.js";
import { type Duration, parseDuration } from "../model/time.js";
import { Attempt, type Handler } from "./attempt.js";
import { Backlog } from "./backlog.js";
import { Conclusion, type ConclusionOwner } from "./conclusion.js";
import { Prefetch } from "./prefetch.js";

export interface WorkOptions {
  /** How many handlers run at once. Default 10. */
  concurrency?: number;
  /** How long a handler that ignores an aborted `job.signal` keeps its job and its slot. Default 10 s. */
  abortGrace?: Duration;
}

export interface StopOptions {
  /** How long running handlers may go on before they are aborted. Default 10 s. */
  grace?: Duration;
}

export interface StopReport {
  /** The ids of the jobs that were handed back, with no attempt spent. */
  released: string[];
  /** The ids of the jobs that the store did not take back in time. They return when their leases end. */
  unreleased: string[];
}

export interface Worker {
  readonly id: string;
  readonly queue: string;
  /** Resolves within `grace` and one more second, whatever the handlers and the store do. */
  stop(options?: StopOptions): Promise<StopReport>;
}

const CLAIM_BYTES = 8 * 1024 * 1024;
const MOST_UNSETTLED = 4000;
/** A prefetched job that has not started by then goes back, for a worker that has room. */
const LONGEST_IN_BACKLOG = 1000;
const LONGEST_SLICE = 10;
const UNWIND_TIME = 250;
const HAND_BACK_TIME = 700;

export function parseGrace(options: StopOptions, call: string): number {
  checkOptions(options, ["grace"], call);
  return parseDuration(options.grace ?? "10s", "grace");
}

export class QueueWorker implements Worker {
  readonly id: string;
  readonly queue: string;
  readonly #engine: Engine;
  readonly #handler: Handler;
  readonly #concurrency: number;
  readonly #abortGrace: number;
  readonly #onStopped: () => void;
  readonly #prefetch: Prefetch;
  readonly #backlog = new Backlog();
  readonly #running = new Bag<"workerSlot", Attempt>("workerSlot");
  readonly #unsettled = new Bag<"workerSlot", Attempt>("workerSlot");
  readonly #letProcessExit: () => void;
  readonly #drained = deferred();
  readonly #report: StopReport = { released: [], unreleased: [] };
  #active: ActiveQueue | undefined;
  #unwatch = (): void => {};
  #timer: NodeJS.Timeout | undefined;
  /** The payloads of the jobs that are held and not running. */
  #idleBytes = 0;
  #mayHaveWork = false;
  #claiming = false;
  #sliceEndsAt = 0;
  #yielding = false;
  #stopping = false;
  #abandoned = false;

  constructor(engine: Engine, queue: Queue | string, handler: Handler, options: WorkOptions, onStopped: () => void) {
    this.queue = queueName(queue);
    checkFunction(handler, "handler");
    checkOptions(options, ["concurrency", "abortGrace"], "work");
    this.#engine = engine;
    this.#handler = handler;
    this.#concurrency = checkInteger(options.concurrency ?? 10, "concurrency", 1, 100_000);
    this.#abortGrace = parseDuration(options.abortGrace ?? "10s", "abortGrace");
    this.#onStopped = onStopped;
    this.#prefetch = new Prefetch(this.#concurrency);
    this.#letProcessExit = keepProcessAlive();
    this.id = engine.presence.join(this.queue, this.#concurrency);
    void this.#start(queue, 1);
  }

  async stop(options: StopOptions = {}): Promise<StopReport> {
    const grace = parseGrace(options, "stop");
    // A later call with a shorter grace brings the end forward for both.
    this.#stopping = true;
    return this.#stop(grace);
  }

  async #start(queue: Queue | string, tries: number): Promise<void> {
    try {
      this.#active = await this.#engine.consume(queue);
      this.#engine.pulse.forget(this);
      if (this.#stopping) return;
      this.#unwatch = this.#engine.poller.watch(this.#active, this.#wake);
    } catch (error) {
      if (this.#stopping) return;
      this.#engine.pulse.failed(this, error);
      this.#engine.report("start a worker", error);
      this.#timer = setTimeout(
        () => {
          this.#timer = undefined;
          void this.#start(queue, tries + 1);
        },
        retryDelay(tries, 100, 2000),
      );
    }
  }

  #wake = (): void => {
    this.#mayHaveWork = true;
    this.#advance();
  };

  /** Called after every change. It starts what can start, and claims what there is room for. */
  #advance(): void {
    if (this.#stopping) {
      if (this.#running.size + this.#unsettled.size === 0 && !this.#claiming) this.#drained.resolve();
      return;
    }
    if (this.#yielding) return;
    while (this.#running.size < this.#concurrency && this.#backlog.size > 0 && !this.#stopping) {
      const now = performance.now();
      if (now > this.#sliceEndsAt) {
        this.#yield();
        return;
      }
      const attempt = this.#backlog.take(now);
      if (!attempt) break;
      this.#running.add(attempt);
      this.#idleBytes -= attempt.job.payload.length;
      attempt.run(this.#handler, now, this.#onEnd);
    }
    if (!this.#mayHaveWork || this.#claiming || this.#stopping) return;
    if (this.#unsettled.size > MOST_UNSETTLED || this.#idleBytes > CLAIM_BYTES) return;
    const wanted = this.#prefetch.wanted(this.#running.size, this.#backlog.size);
    if (wanted > 0) void this.#claim(this.#active!, wanted);
  }

  /** Quick handlers follow one another without a turn of the event loop, which timers and sockets need. */
  #yield(): void {
    if (this.#yielding) return;
    this.#yielding = true;
    setImmediate(() => {
      this.#yielding = false;
      this.#sliceEndsAt = performance.now() + LONGEST_SLICE;
      this.#advance();
    });
  }

  async #claim(queue: ActiveQueue, max: number): Promise<void> {
    const engine = this.#engine;
    this.#claiming = true;
    this.#mayHaveWork = false;
    try {
      const sentAt = performance.now();
      const request = { queue: queue.name, max, maxBytes: CLAIM_BYTES, lease: queue.policy.lease, worker: this.id };
      const { now, jobs } = await engine.backend.claim(request);
      engine.setTime(now);
      engine.pulse.succeeded(this);
      const bytes = jobs.reduce((sum, job) => sum + job.payload.length, 0);
      // The store counts bytes, and a character can take three.
      this.#mayHaveWork ||= jobs.length === max || bytes * 3 >= CLAIM_BYTES;
      this.#idleBytes += bytes;
      const attempts = jobs.map((job) => new Attempt(engine, queue, job, sentAt, this.#abortGrace));
      engine.leases.hold(attempts);
      this.#backlog.add(attempts);
      if (this.#stopping) this.#handBackBacklog();
      else this.#watchBacklog();
    } catch (error) {
      // Even if the queue has emptied by then, only a claim can show that the fault is over.
      setTimeout(this.#wake, POLL_EVERY).unref();
      engine.pulse.failed(this, error);
      engine.report("claim jobs", error);
    }
    this.#claiming = false;
    this.#advance();
  }

  #watchBacklog(): void {
    const oldest = this.#backlog.oldest();
    if (!oldest) return;
    const left = oldest.claimedAt + LONGEST_IN_BACKLOG - performance.now();
    if (left > 0) {
      this.#timer ??= setTimeout(() => {
        this.#timer = undefined;
        this.#watchBacklog();
      }, left);
    } else if (this.#running.size > 0) {
      this.#prefetch.reset();
      this.#handBackBacklog();
    }
  }

  #handBackBacklog(): void {
    for (const attempt of this.#backlog.takeAll()) this.#settle(attempt, { kind: "released" });
  }

  #onEnd = (attempt: Attempt, outcome: Outcome): void => {
    this.#running.delete(attempt);
    this.#idleBytes += attempt.job.payload.length;
    this.#prefetch.record(performance.now() - attempt.startedAt);
    this.#settle(attempt, outcome);
    // Handlers that end in the same turn share one claim.
    if (this.#backlog.size > 0 || this.#stopping) this.#advance();
    else this.#yield();
  };

  #settle(attempt: Attempt, outcome: Outcome): void {
    if (attempt.closed) this.#idleBytes -= attempt.job.payload.length;
    else {
      this.#unsettled.add(attempt);
      new Conclusion(attempt, outcome, this.#owner).send();
    }
  }

  readonly #owner: ConclusionOwner = {
    hasGivenUp: () => this.#abandoned,
    concluded: (attempt, outcome, stored) => {
      this.#unsettled.delete(attempt);
      this.#idleBytes -= attempt.job.payload.length;
      if (this.#stopping && !this.#abandoned) {
        if (!stored) this.#report.unreleased.push(attempt.job.id);
        else if (outcome.kind === "released" && !attempt.closed) this.#report.released.push(attempt.job.id);
      }
      this.#advance();
    },
  };

  async #stop(grace: number): Promise<StopReport> {
    clearTimeout(this.#timer);
    this.#unwatch();
    this.#handBackBacklog();
    this.#advance();
    await atMost(grace, this.#drained.promise);

    const reason = new AftercommitError("WORKER_STOPPED", "The worker is stopping. The job will run again.");
    for (const attempt of this.#running.all()) attempt.abort(reason, UNWIND_TIME);
    await atMost(UNWIND_TIME + HAND_BACK_TIME, this.#drained.promise);

    if (!this.#abandoned) {
      this.#abandoned = true;
      for (const attempt of [...this.#running.all(), ...this.#unsettled.all()]) {
        this.#engine.leases.drop(attempt);
        this.#report.unreleased.push(attempt.job.id);
      }
      this.#drained.resolve();
      this.#engine.presence.leave(this.id);
      this.#engine.pulse.forget(this);
      this.#letProcessExit();
      this.#onStopped();
    }
    return this.#report;
  }
}
