import { Cooldown } from "../async/cooldown.js";
import { Loop } from "../async/loop.js";
import { keepProcessAlive, retryDelay } from "../async/timers.js";
import type { Client } from "../client/client.js";
import { POLL_EVERY } from "../engine/poller.js";
import { isOutage, messageOf } from "../model/errors.js";
import type { Logger } from "../model/logger.js";
import { checkQueueName } from "../model/names.js";
import { checkOptions, invalidOption } from "../model/options.js";
import { checkPattern, chooses, isPattern } from "../model/patterns.js";
import { Channel } from "./channel.js";
import { END_OPTIONS, type Ends, type OpenEnds, openEnds } from "./ends.js";

export interface RelayOptions extends Ends {
  /** Names, or patterns such as "mail.*". Default: every queue. */
  queues?: readonly string[];
}

const TIDY_EVERY = 10_000;

/** Moves each job that is committed in `from` to `to`, once, until it is stopped. It outlasts outages of both. */
export async function relay(options: RelayOptions): Promise<Relay> {
  checkOptions(options, [...END_OPTIONS, "queues"], "relay");
  const { queues = ["*"] } = options;
  if (!Array.isArray(queues) || queues.length === 0)
    throw invalidOption("queues", "a list of names or patterns", queues);
  const patterns = queues.map((one) => (isPattern(one) ? checkPattern(one, "queues") : checkQueueName(one, "queues")));
  const includes = (queue: string): boolean => patterns.some((pattern) => chooses(pattern, queue));
  const ends = await openEnds(options, { includes, takesFinished: false }, true);
  const running = new Relay(ends);
  ends.channel.source.listen(() => running.wake());
  return running;
}

/** @internal For routes. It moves the queues that start with `prefix`, without it, and leaves both clients open. */
export async function relayBetween(from: Client, to: Client, prefix: string, logger: Logger): Promise<Relay> {
  const scope = {
    includes: (queue: string) => queue.startsWith(prefix),
    rename: (queue: string) => queue.slice(prefix.length),
    takesFinished: false,
  };
  const channel = await Channel.open(from.engine.backend, to.engine.backend, scope);
  return new Relay({ channel, logger, close: async () => {} });
}

export class Relay {
  readonly #ends: OpenEnds;
  readonly #loop = new Loop(() => this.#run());
  readonly #release = keepProcessAlive();
  readonly #warnings = new Cooldown();
  #moved = 0;
  #failures = 0;
  #tidiedAt = -Infinity;
  #stopping: Promise<void> | undefined;

  /** @internal */
  constructor(ends: OpenEnds) {
    this.#ends = ends;
    this.#loop.runWithin(0);
  }

  /** How many jobs it is known to have moved. */
  get moved(): number {
    return this.#moved;
  }

  /** @internal */
  wake(): void {
    if (this.#failures === 0) this.#loop.runWithin(0);
  }

  /** Finishes the batch under way, and closes both stores. */
  stop(): Promise<void> {
    this.#stopping ??= this.#loop.stop().then(this.#ends.close).finally(this.#release);
    return this.#stopping;
  }

  async #run(): Promise<number> {
    const { channel } = this.#ends;
    try {
      let hasMore = false;
      for (const queue of await channel.queues()) if (!this.#stopping && (await this.#carry(queue))) hasMore = true;
      if (performance.now() > this.#tidiedAt + TIDY_EVERY) {
        await channel.tidy();
        this.#tidiedAt = performance.now();
      }
      this.#failures = 0;
      return hasMore ? 0 : POLL_EVERY;
    } catch (error) {
      this.#warn("", `The relay could not go on, and keeps trying: ${messageOf(error)}`);
      return retryDelay(++this.#failures, 100, 2 * POLL_EVERY);
    }
  }

  /** A queue whose jobs the target refuses holds up no other. */
  async #carry(queue: string): Promise<boolean> {
    try {
      const { moved, more, obstacle } = await this.#ends.channel.carry(queue);
      this.#moved += moved;
      if (obstacle) this.#warn(queue, `Some jobs of ${queue} stay in the source, because ${obstacle}.`);
      return more;
    } catch (error) {
      if (isOutage(error)) throw error;
      this.#warn(queue, `The relay could not move the jobs of ${queue}, and keeps trying: ${messageOf(error)}`);
      return false;
    }
  }

  #warn(subject: string, message: string): void {
    if (!this.#warnings.allows(subject)) return;
    this.#ends.logger.warn(message);
  }
}
