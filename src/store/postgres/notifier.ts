import { randomUUID } from "node:crypto";
import { sleep } from "../../async/timers.js";
import { messageOf } from "../../model/errors.js";
import { HintSet } from "../hints.js";
import type { Hint } from "../store.js";
import type { Database } from "./database.js";

const GAP = 5;
/** A write that carries a notification is followed by this many times its duration without one. */
const QUIET_FACTOR = 4;
const MAX_PAYLOAD_BYTES = 7900;

/** What travels on the channel. One without hints is a listener's probe of itself. */
export interface Message {
  from: string;
  hints: Hint[];
}

/**
 * NOTIFY holds a lock on the whole server through its commit, so it stays out of users' transactions and
 * busy writers' statements. The first hint goes out at once, and those that follow it are merged.
 */
export class Notifier {
  readonly id = randomUUID();
  readonly #db: Database;
  readonly #hints = new HintSet();
  #sending: Promise<void> | undefined;
  #quietFrom = 0;

  constructor(db: Database) {
    this.#db = db;
  }

  add(hint: Hint): void {
    if (!this.#db.settings.wakeups) return;
    this.#hints.add(hint);
    this.#sending ??= Promise.resolve().then(() => this.#sendAll());
  }

  /**
   * Runs a write that commits by itself, and sends `hints` after it. On a quiet store the write carries
   * them, which saves a round trip: `write` then gets the message to pass to pg_notify.
   */
  async after<Result>(hints: Hint[], write: (message?: string) => Promise<Result>): Promise<Result> {
    const startedAt = performance.now();
    const carries = this.#db.settings.wakeups && hints.length > 0 && !this.#sending && startedAt > this.#quietFrom;
    this.#quietFrom = Infinity;
    try {
      const result = await write(carries ? this.#message(hints) : undefined);
      if (!carries) for (const hint of hints) this.add(hint);
      return result;
    } finally {
      this.#quietFrom = performance.now() + (performance.now() - startedAt) * QUIET_FACTOR;
    }
  }

  async idle(): Promise<void> {
    await this.#sending;
  }

  async send(hints: Hint[]): Promise<void> {
    await this.#db.read("select pg_notify($1, $2)", [this.#db.names.channel, this.#message(hints)]);
  }

  #message(hints: Hint[]): string {
    const text = JSON.stringify({ from: this.id, hints } satisfies Message);
    return Buffer.byteLength(text) > MAX_PAYLOAD_BYTES ? this.#message([{ kind: "unknown" }]) : text;
  }

  async #sendAll(): Promise<void> {
    while (this.#hints.size > 0) {
      await this.send(this.#hints.take()).catch((error) => {
        this.#db.settings.logger.debug(`A wake-up was not sent: ${messageOf(error)}`, { error });
      });
      await sleep(GAP);
    }
    this.#sending = undefined;
  }
}
