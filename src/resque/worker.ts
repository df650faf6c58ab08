import { Loop } from "../async/loop.js";
import { Pending } from "../async/pending.js";
import { atMost, keepProcessAlive, retryDelay } from "../async/timers.js";
import type { Logger } from "../model/logger.js";
import { checkBoolean, checkFunction, checkInteger, checkOptions, invalidOption, isRecord } from "../model/options.js";
import { type Duration, parseDuration } from "../model/time.js";
import { parseExactJson } from "../schema/exact-json.js";
import { Consumer, DEFAULT_LEASE, NOT_A_JOB, POLL_EVERY } from "./consumer.js";
import { readJob } from "./entry.js";
import { checkConsumedQueue, type Hold, newSeats, type Seat } from "./hold.js";
import type { Link } from "./link.js";

export interface ResqueJob {
  queue: string;
  class: string;
  args: unknown[];
  /** It aborts when the job has gone back to its queue: after the grace of `stop`, or a lapsed lease. */
  signal: AbortSignal;
}

export type ResqueHandler = (job: ResqueJob) => unknown;

export interface ResqueWorkOptions {
  /** Default 1. Each place counts as one worker in Resque's tools. */
  concurrency?: number;
  /** How long after its last heartbeat the jobs of this worker go back to their queues. Default 30 seconds. */
  lease?: Duration;
  /** Whether it moves the due delayed jobs of the whole namespace to their queues. Default true. */
  promote?: boolean;
}

/** @internal */
export function readGrace(options: { grace?: Duration }, call: string): number {
  checkOptions(options, ["grace"], call);
  return parseDuration(options.grace ?? "10s", "grace");
}

function toHandler(given: ResqueHandler | Record<string, ResqueHandler>): ResqueHandler {
  if (typeof given === "function") return given;
  if (!isRecord(given)) throw invalidOption("handler", "a function, or an object of functions by class", given);
  const handlers = new Map(Object.entries(given));
  for (const [name, handler] of handlers) checkFunction(handler, `handler.${name}`);
  return (job) => {
    const handler = handlers.get(job.class);
    if (!handler) throw new Error(`This worker has no handler for the class ${JSON.stringify(job.class)}.`);
    return handler(job);
  };
}

export class ResqueWorker {
  readonly #handler: ResqueHandler;
  readonly #consumer: Consumer;
  readonly #free: Set<Seat>;
  readonly #running = new Pending();
  readonly #loop = new Loop(() => this.#fill());
  readonly #onStopped: (() => void)[];
  #failures = 0;
  #stopping: Promise<void> | undefined;

  /** @internal */
  constructor(
    { link, logger, onStopped }: { link: Link; logger: Logger; onStopped: () => void },
    names: string | readonly string[],
    handler: ResqueHandler | Record<string, ResqueHandler>,
    options: ResqueWorkOptions,
  ) {
    checkOptions(options, ["concurrency", "lease", "promote"], "work");
    const queues = [names].flat().map((name) => checkConsumedQueue(name, "queues"));
    if (queues.length === 0) throw invalidOption("queues", "a name, or a list of at least one", names);
    const seats = newSeats(checkInteger(options.concurrency ?? 1, "concurrency", 1, 1000), queues);
    const lease = parseDuration(options.lease ?? DEFAULT_LEASE, "lease", 100);
    const promotes = checkBoolean(options.promote ?? true, "promote");
    this.#handler = toHandler(handler);
    this.#free = new Set(seats);
    this.#consumer = new Consumer(link, { queues, seats, lease, promotes, stamps: false, logger });
    this.#onStopped = [keepProcessAlive(), onStopped];
    this.#loop.runWithin(0);
  }

  /** Jobs that still run after `grace` (default 10 seconds) go back to the head of their queues. */
  async stop(options: { grace?: Duration } = {}): Promise<void> {
    const grace = readGrace(options, "stop");
    this.#stopping ??= this.#stop(grace);
    return this.#stopping;
  }

  async #stop(grace: number): Promise<void> {
    await atMost(grace, Promise.all([this.#loop.stop(), this.#running.idle()]));
    await this.#consumer.leave();
    for (const callback of this.#onStopped) callback();
  }

  async #fill(): Promise<number | undefined> {
    if (this.#free.size === 0) return;
    try {
      const holds = await this.#consumer.claim([...this.#free]);
      this.#failures = 0;
      if (this.#stopping) return;
      for (const hold of holds) {
        this.#free.delete(hold.seat);
        this.#running.add(this.#run(hold));
      }
      return holds.length > 0 ? 0 : POLL_EVERY;
    } catch (error) {
      this.#consumer.warn(error);
      return retryDelay(++this.#failures, POLL_EVERY, 2000);
    }
  }

  async #run(hold: Hold): Promise<void> {
    await this.#perform(hold).then(
      () => this.#consumer.finish(hold),
      (error) => this.#consumer.fail(hold, error),
    );
    this.#free.add(hold.seat);
    this.#loop.runWithin(0);
  }

  async #perform({ entry, queue, lost }: Hold): Promise<void> {
    // A handler may call `stop`, which must find this job among the running ones.
    await undefined;
    const job = readJob(entry);
    if (!job) throw new Error(NOT_A_JOB);
    // An id that has lost digits would name another record.
    parseExactJson(job.text);
    await this.#handler({ queue, class: job.class, args: job.args, signal: lost.signal });
  }
}
