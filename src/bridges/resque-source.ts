import { setTimeout } from "node:timers/promises";
import { withDeadline } from "../async/timers.js";
import { AftercommitError } from "../model/errors.js";
import type { Logger } from "../model/logger.js";
import { Consumer, DEFAULT_LEASE, NOT_A_JOB, POLL_EVERY } from "../resque/consumer.js";
import { readJob } from "../resque/entry.js";
import { type Hold, newSeats, type Seat } from "../resque/hold.js";
import type { Link } from "../resque/link.js";
import { CHUNK } from "../resque/script.js";
import type { Source, Taken } from "./bridge.js";
import { toMessage } from "./resque-messages.js";

const WAIT = 5000;

/** One worker in Resque's tools, however many entries it holds. */
export class ResqueSource implements Source {
  readonly #link: Link;
  readonly #className: string | undefined;
  readonly #seat: Seat;
  readonly #consumer: Consumer;
  /** Since entries were last taken, by the order of taking. They go back in that order, however they are released. */
  readonly #released = new Map<number, Hold>();
  #count = 0;
  #closing: Promise<void> | undefined;

  constructor(link: Link, queue: string, className: string | undefined, logger: Logger) {
    const seats = newSeats(1, [queue]);
    this.#link = link;
    this.#className = className;
    this.#seat = seats[0]!;
    const settings = { queues: [queue], seats, lease: DEFAULT_LEASE, promotes: true, stamps: true, logger };
    this.#consumer = new Consumer(link, settings);
  }

  async take(max: number, signal: AbortSignal): Promise<Taken[]> {
    const until = performance.now() + WAIT;
    while (!signal.aborted && !this.#closing && performance.now() < until) {
      const holds = await this.#consumer.claim(Array(Math.min(max, CHUNK)).fill(this.#seat));
      if (holds.length === 0) {
        await setTimeout(POLL_EVERY, undefined, { signal }).catch(() => {});
        continue;
      }
      this.#released.clear();
      const taken = holds.flatMap((hold) => this.#offer(hold));
      if (signal.aborted) await Promise.allSettled(taken.map((one) => one.release()));
      else if (taken.length > 0 && !this.#closing) return taken;
    }
    return [];
  }

  close(): Promise<void> {
    this.#closing ??= this.#consumer.leave().then(() => this.#link.close());
    return this.#closing;
  }

  #offer(hold: Hold): Taken[] {
    const job = readJob(hold.entry);
    if (!job) {
      void this.#consumer.fail(hold, new Error(NOT_A_JOB));
      return [];
    }
    const place = this.#count++;
    const ack = (): Promise<void> => this.#inTime(this.#consumer.finish(hold));
    return [{ ...toMessage(job, this.#className), ack, release: () => this.#release(hold, place) }];
  }

  #release(hold: Hold, place: number): Promise<void> {
    let nearest = -1;
    for (const other of this.#released.keys()) if (other < place && other > nearest) nearest = other;
    this.#released.set(place, hold);
    return this.#inTime(this.#consumer.release(hold, this.#released.get(nearest)));
  }

  /** The consumer keeps trying after the caller has been told. */
  #inTime(settling: Promise<void>): Promise<void> {
    const message = "Resque's Redis has not confirmed that a message is settled.";
    return withDeadline(settling, this.#link.timeout, () => new AftercommitError("OUTCOME_UNKNOWN", message));
  }
}
