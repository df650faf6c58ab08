import { type Deferred, deferred } from "../../async/deferred.js";
import { Gate } from "../../async/gate.js";
import { atMost, retryDelay } from "../../async/timers.js";
import { messageOf } from "../../model/errors.js";
import { wakeupsOff } from "../hints.js";
import type { Hint, WakeupState } from "../store.js";
import type { Connection } from "./connection.js";
import type { Database } from "./database.js";
import type { Message, Notifier } from "./notifier.js";

const PROBE_EVERY = 30_000;
const PROBE_DEADLINE = 2000;

/** Holds the reserved connection, listens on it, and proves now and then that notifications arrive. */
export class Listener {
  state: WakeupState;
  /** Resolves when the first probe has ended, or the first connection has failed. */
  readonly tested: Promise<void>;
  readonly #db: Database;
  readonly #notifier: Notifier;
  readonly #deliver: (hint: Hint) => void;
  readonly #tested = deferred();
  #probe: Deferred<void> | undefined;
  #interrupt = (): void => {};
  #failures = 0;
  #wasListening = false;
  #stopped = false;

  constructor(db: Database, notifier: Notifier, deliver: (hint: Hint) => void) {
    this.#db = db;
    this.#notifier = notifier;
    this.#deliver = deliver;
    this.state = db.settings.wakeups ? "on" : "off";
    this.tested = this.#tested.promise;
    void this.#run();
  }

  stop(): void {
    this.#stopped = true;
    this.#interrupt();
    this.#probe?.resolve();
  }

  async #run(): Promise<void> {
    while (!this.#stopped) {
      await this.#db.borrow((connection) => this.#hold(connection)).catch((error) => this.#degrade(messageOf(error)));
      await this.#rest(retryDelay(++this.#failures, 100, 5000));
    }
  }

  async #hold(connection: Connection): Promise<void> {
    const { settings } = this.#db;
    const turns = new Gate(1, settings.timeout, () => this.#db.exhausted());
    this.#db.reserved = { connection, turns };
    connection.onFailure = () => {
      this.#db.reserved = undefined;
      this.#interrupt();
    };
    // Listening alone keeps no process alive. A statement on this connection does, by its deadline.
    connection.client.unref?.();
    connection.client.on("notification", ({ payload }) => this.#receive(payload));
    try {
      for (let misses = 0; !connection.failure && !this.#stopped; ) {
        misses = (await this.#check(connection, turns)) ? 0 : misses + 1;
        if (!connection.failure) await this.#rest(misses ? retryDelay(misses, 1000, PROBE_EVERY) : PROBE_EVERY);
      }
      if (connection.failure) throw connection.failure;
    } finally {
      // A connection that listens must not go back to a pool that the application shares.
      connection.destroy(new Error("the listener ended"));
    }
  }

  /** LISTEN can be repeated, and it also shows that the connection lives. */
  async #check(connection: Connection, turns: Gate): Promise<boolean> {
    const { settings, names } = this.#db;
    const probe = deferred();
    this.#probe = probe;
    let arrived = !settings.wakeups;
    try {
      const sql = settings.wakeups ? `listen ${names.channel}` : "select";
      await turns.run(() => connection.query(sql, undefined, settings.timeout));
      if (settings.wakeups) {
        await this.#notifier.send([]);
        await atMost(
          PROBE_DEADLINE,
          probe.promise.then(() => (arrived = true)),
        );
      }
    } catch (error) {
      this.#degrade(messageOf(error));
      return false;
    }
    // Whatever was sent while nobody listened is lost.
    if (!this.#wasListening && arrived) this.#deliver({ kind: "unknown" });
    this.#wasListening = arrived;
    this.#failures = 0;
    if (!arrived) this.#degrade("a test notification did not arrive, as happens behind a transaction pooler");
    else if (settings.wakeups) this.state = "on";
    this.#tested.resolve();
    return arrived;
  }

  #degrade(reason: string): void {
    this.#wasListening = false;
    if (this.state === "on" && !this.#stopped) {
      this.#db.settings.logger.warn(wakeupsOff(reason));
      this.state = "degraded";
    }
    this.#tested.resolve();
  }

  #receive(payload = ""): void {
    try {
      const { from, hints } = JSON.parse(payload) as Message;
      if (from !== this.#notifier.id) hints.forEach(this.#deliver);
      else this.#probe?.resolve();
    } catch {
      this.#deliver({ kind: "unknown" });
    }
  }

  #rest(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, ms).unref();
      this.#interrupt = () => {
        clearTimeout(timer);
        resolve();
      };
      if (this.#stopped) this.#interrupt();
    });
  }
}
