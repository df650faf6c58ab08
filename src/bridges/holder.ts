import { Loop } from "../async/loop.js";
import { Pending } from "../async/pending.js";
import { atMost } from "../async/timers.js";
import { messageOf } from "../model/errors.js";
import type { Logger } from "../model/logger.js";
import type { Message, Taken } from "./bridge.js";

/** What a broker does with one message that it has delivered. */
export interface Grip {
  ack(): Promise<void>;
  release(): Promise<void>;
  renew(): Promise<void>;
}

/** After it, the broker's own timeout gives back what is left. */
const CLOSE_WITHIN = 5000;

/** Keeps a source's messages from other consumers until they are settled. */
export class Holder {
  /** How long the broker waits for a sign of life, in milliseconds. */
  lease = 30_000;
  readonly #name: string;
  readonly #logger: Logger;
  readonly #held = new Set<Grip>();
  readonly #settling = new Pending();
  readonly #renewals = new Loop(() => this.#renewAll());

  constructor(name: string, logger: Logger) {
    this.#name = name;
    this.#logger = logger;
  }

  /** A settlement that fails ends the renewals too, so the message comes back. */
  hold(message: Message, grip: Grip): Taken {
    this.#held.add(grip);
    this.#renewals.runWithin(this.lease / 3);
    let acked: Promise<void> | undefined;
    const ack = async (): Promise<void> => {
      if (this.#held.delete(grip)) acked = this.#settling.add(grip.ack());
      if (!acked) throw new Error(`The message has been given back to ${this.#name}, and will come again.`);
      return acked;
    };
    return { ...message, ack, release: () => this.#release(grip) };
  }

  async close(): Promise<void> {
    void this.#renewals.stop();
    for (const grip of this.#held) this.#release(grip).catch(() => {});
    await atMost(CLOSE_WITHIN, this.#settling.idle());
  }

  async #release(grip: Grip): Promise<void> {
    if (this.#held.delete(grip)) await this.#settling.add(grip.release());
  }

  async #renewAll(): Promise<number | undefined> {
    const grips = [...this.#held];
    const outcomes = await Promise.allSettled(grips.map((grip) => grip.renew()));
    const failure = outcomes.find((outcome, at) => outcome.status === "rejected" && this.#held.has(grips[at]!));
    if (failure?.status === "rejected") {
      const error: unknown = failure.reason;
      this.#logger.warn(`A message from ${this.#name} may come twice, as it was not renewed: ${messageOf(error)}`, {
        error,
      });
    }
    return this.#held.size > 0 ? this.lease / 3 : undefined;
  }
}
