import { randomUUID } from "node:crypto";
import { sleep } from "../../async/timers.js";
import { messageOf } from "../../model/errors.js";
import { HintSet } from "../hints.js";
import type { Hint } from "../store.js";
import type { Database } from "./database.js";

const GAP = 5;
const MAX_PAYLOAD_BYTES = 7900;

/** What travels on the channel. One without hints is a listener's probe of itself. */
export interface Message {
  from: string;
  hints: Hint[];
}

/**
 * NOTIFY takes a lock on the whole server at commit, so it never runs inside a writer's transaction.
 * The first hint goes out at once, and those that follow it are merged.
 */
export class Notifier {
  readonly id = randomUUID();
  readonly #db: Database;
  readonly #hints = new HintSet();
  #sending: Promise<void> | undefined;

  constructor(db: Database) {
    this.#db = db;
  }

  add(hint: Hint): void {
    this.#hints.add(hint);
    this.#sending ??= Promise.resolve().then(() => this.#sendAll());
  }

  async idle(): Promise<void> {
    await this.#sending;
  }

  async send(hints: Hint[]): Promise<void> {
    const payload = JSON.stringify({ from: this.id, hints } satisfies Message);
    if (Buffer.byteLength(payload) > MAX_PAYLOAD_BYTES) return this.send([{ kind: "unknown" }]);
    await this.#db.read("select pg_notify($1, $2)", [this.#db.names.channel, payload]);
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
