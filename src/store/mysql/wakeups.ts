// MySQL cannot notify. So each hint has a row that its senders overwrite, and listeners read those of the last seconds.
import { randomInt } from "node:crypto";
import { nextTurn, retryDelay, sleep } from "../../async/timers.js";
import { messageOf } from "../../model/errors.js";
import { HintSet, wakeupsOff } from "../hints.js";
import type { Hint, WakeupState } from "../store.js";
import type { Database } from "./database.js";
import { literal, SERVER_CLOCK } from "./sql.js";

export const READ_EVERY = 50;
/** A send is a commit, so a busy process makes no more of them than listeners can tell apart. */
const SEND_EVERY = READ_EVERY / 2;
const HEARD_FOR = 3000;
const KEPT_FOR = 3_600_000;

export class Wakeups {
  state: WakeupState;
  deliver = (_hint: Hint): void => {};
  readonly #db: Database;
  readonly #unsent = new HintSet();
  /** The last token of each hint that was heard. */
  #tokens = new Map<string, number>();
  #sending: Promise<void> | undefined;
  #sentAt = -Infinity;
  #clearedAt = -Infinity;
  #isListening = false;
  #isStopped = false;

  constructor(db: Database) {
    this.#db = db;
    this.state = db.settings.wakeups ? "on" : "off";
  }

  signal = (hint: Hint): void => {
    this.deliver(hint);
    if (this.state === "off") return;
    this.#unsent.add(hint);
    this.#sending ??= this.#send();
  };

  listen(): void {
    if (this.#isListening || this.state === "off") return;
    this.#isListening = true;
    void this.#read(true, 0);
  }

  /** Resolves when the hints so far are sent. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    await this.#sending;
  }

  async #send(): Promise<void> {
    const { wakeup } = this.#db.names;
    while (this.#unsent.size > 0) {
      const wait = this.#sentAt + SEND_EVERY - performance.now();
      await (wait > 0 ? sleep(wait) : nextTurn());
      this.#sentAt = performance.now();
      const token = randomInt(2 ** 47);
      const hints = this.#unsent
        .take()
        .map((hint) => JSON.stringify(hint))
        .sort();
      const rows = hints.map((hint) => `(${literal(hint)}, ${token}, ${SERVER_CLOCK})`);
      const statements = [
        `insert into ${wakeup} values ${rows} on duplicate key update token = ${token}, sent_at = ${SERVER_CLOCK}`,
      ];
      if (this.#sentAt > this.#clearedAt + KEPT_FOR) {
        this.#clearedAt = this.#sentAt;
        statements.push(`delete from ${wakeup} where sent_at < ${SERVER_CLOCK} - ${KEPT_FOR}`);
      }
      // Polling stands in for a hint that is lost.
      await this.#db.readAll(statements).catch(() => {});
    }
    this.#sending = undefined;
  }

  async #read(isFirst: boolean, failures: number): Promise<void> {
    if (this.#isStopped) return;
    const again = (ms: number, failures: number): void =>
      void setTimeout(() => this.#read(false, failures), ms).unref();
    try {
      const rows = await this.#db.read(
        `select hint, token from ${this.#db.names.wakeup} where sent_at > ${SERVER_CLOCK} - ${HEARD_FOR}`,
      );
      const known = this.#tokens;
      this.#tokens = new Map(rows.map(({ hint, token }) => [hint as string, Number(token)]));
      this.state = "on";
      // Whatever was sent while nobody listened is lost.
      if (isFirst || failures > 0) this.deliver({ kind: "unknown" });
      for (const [hint, token] of this.#tokens) if (known.get(hint) !== token) this.deliver(JSON.parse(hint));
      again(READ_EVERY, 0);
    } catch (error) {
      if (this.#isStopped) return;
      if (this.state === "on") this.#db.settings.logger.warn(wakeupsOff(messageOf(error)));
      this.state = "degraded";
      again(retryDelay(failures + 1, 100, 5000), failures + 1);
    }
  }
}
