import { randomUUID } from "node:crypto";
import { Cooldown } from "../async/cooldown.js";
import { Loop } from "../async/loop.js";
import { atMost, retryDelay, sleep } from "../async/timers.js";
import { AftercommitError, messageOf } from "../model/errors.js";
import type { Logger } from "../model/logger.js";
import { promoteSome } from "./delayed.js";
import { writeFailure } from "./failure.js";
import { type Hold, type Seat, toHold } from "./hold.js";
import { BEAT, CLAIM, LEAVE, RECOVER, SETTLE } from "./holding.js";
import type { Link } from "./link.js";
import { CHUNK } from "./script.js";

export const DEFAULT_LEASE = 30_000;
/** Resque's producers send no signal. */
export const POLL_EVERY = 100;
export const NOT_A_JOB = "This entry is not a JSON object with a class and a list of args.";
const TIDY_EVERY = 1000;
const BEAT_AT_LEAST_EVERY = 10_000;
const LEAVE_WITHIN = 2000;

export interface ConsumerSettings {
  queues: string[];
  seats: Seat[];
  lease: number;
  promotes: boolean;
  /** Whether an entry gets an id when it is first claimed, which it keeps when it goes back. */
  stamps: boolean;
  logger: Logger;
}

/** Holds entries for as long as it lives, and gives back those of consumers that have died. */
export class Consumer {
  readonly #link: Link;
  readonly #settings: ConsumerSettings;
  readonly #id = randomUUID();
  readonly #started = `${new Date().toISOString().slice(0, 19).replace("T", " ")} +0000`;
  readonly #holds = new Set<Hold>();
  readonly #loops = [new Loop(() => this.#keepAlive()), new Loop(() => this.#tidy())];
  #claiming: Promise<unknown> = Promise.resolve();
  #claims = 0;
  /** The latest claim whose answer came. */
  #answered = 0;
  readonly #warnings = new Cooldown();
  #hasLeft = false;

  constructor(link: Link, settings: ConsumerSettings) {
    this.#link = link;
    this.#settings = settings;
    for (const loop of this.#loops) loop.runWithin(0);
  }

  /** At most one entry for each seat, in the seats' order. Claims take turns. */
  claim(seats: Seat[]): Promise<Hold[]> {
    const claim = this.#claiming.then(() => this.#claim(seats.slice(0, CHUNK)));
    this.#claiming = claim.catch(() => {});
    return claim;
  }

  finish(hold: Hold): Promise<void> {
    return this.#settle(hold, "done");
  }

  fail(hold: Hold, error: unknown): Promise<void> {
    return this.#settle(hold, "failed", Buffer.from(writeFailure(hold.entry, hold.queue, hold.seat.id, error)));
  }

  /** To the head of its queue, or right behind `ahead` if that is there. */
  release(hold: Hold, ahead?: Hold): Promise<void> {
    return this.#settle(hold, "released", ahead?.item);
  }

  /** Gives back what it still holds. If Redis cannot be reached, the end of the lease does that. */
  async leave(): Promise<void> {
    this.#hasLeft = true;
    const reason = new AftercommitError("WORKER_STOPPED", "The worker stopped, and the job goes back to its queue.");
    for (const hold of this.#holds) hold.lost.abort(reason);
    const leave = async (): Promise<void> => {
      await Promise.all([this.#claiming, ...this.#loops.map((loop) => loop.stop())]);
      while (await this.#link.run(LEAVE, { consumer: this.#id }));
    };
    await atMost(
      LEAVE_WITHIN,
      leave().catch((error) => this.warn(error)),
    );
  }

  warn(error: unknown): void {
    if (!this.#warnings.allows()) return;
    const { logger, queues } = this.#settings;
    logger.warn(`The Resque consumer of ${queues.join(", ")} is held up: ${messageOf(error)}`);
  }

  async #claim(workers: Seat[]): Promise<Hold[]> {
    if (this.#hasLeft) return [];
    const { queues, stamps } = this.#settings;
    const [claim, answered, time] = [++this.#claims, this.#answered, new Date().toISOString()];
    const items = await this.#link.run(CLAIM, { consumer: this.#id, claim, answered, queues, workers, stamps, time });
    if (!items) return this.#beat().then(() => this.#claim(workers));
    this.#answered = claim;
    const holds = items.map((item, index) => toHold(item, workers[index]!));
    for (const hold of holds) this.#holds.add(hold);
    return holds;
  }

  /** It outlasts an outage, since nobody else frees an entry while this consumer lives. */
  async #settle(hold: Hold, outcome: "done" | "failed" | "released", detail?: Buffer): Promise<void> {
    const request = { consumer: this.#id, outcome, worker: hold.seat };
    for (let failures = 1; !this.#hasLeft; failures++) {
      try {
        await this.#link.run(SETTLE, request, detail ? [hold.item, detail] : [hold.item]);
        break;
      } catch (error) {
        this.warn(error);
        await sleep(retryDelay(failures, 50, 1000));
      }
    }
    this.#holds.delete(hold);
  }

  async #beat(): Promise<void> {
    const { queues, seats, lease, logger } = this.#settings;
    // Ruby compares a heartbeat with Redis's clock.
    const time = (await this.#link.now()).toISOString();
    const held = [...this.#holds];
    const listing = { workers: seats, queues: queues.join(","), started: this.#started, time };
    const wasKnown = await this.#link.run(BEAT, { consumer: this.#id, claim: this.#answered, lease, ...listing });
    if (wasKnown || held.length === 0) return;
    const message = `The Resque consumer of ${queues.join(", ")} was taken for dead, so its jobs run again.`;
    logger.warn(message);
    for (const hold of held) hold.lost.abort(new AftercommitError("LEASE_LOST", message));
  }

  async #keepAlive(): Promise<number> {
    const every = Math.min(this.#settings.lease / 3, BEAT_AT_LEAST_EVERY);
    try {
      await this.#beat();
      return every;
    } catch (error) {
      this.warn(error);
      return Math.min(every, TIDY_EVERY);
    }
  }

  async #tidy(): Promise<number> {
    try {
      const hasRecovered = await this.#link.run(RECOVER, { consumer: this.#id });
      const hasMore = this.#settings.promotes && (await promoteSome(this.#link)).hasMore;
      if (hasRecovered || hasMore) return 0;
    } catch (error) {
      this.warn(error);
    }
    return TIDY_EVERY;
  }
}
