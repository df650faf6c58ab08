import { deferred } from "../../async/deferred.js";
import { retryDelay } from "../../async/timers.js";
import { messageOf } from "../../model/errors.js";
import { wakeupsOff } from "../hints.js";
import type { WakeupState } from "../store.js";
import type { Connection } from "./connection.js";
import type { Database, Message } from "./database.js";
import type { Node } from "./nodes.js";

const HEARTBEAT = 15_000;

/** Subscribes on a connection of its own. A cluster passes each message to every node, so any node will do. */
export class Listener {
  state: WakeupState = "on";
  readonly #db: Database;
  readonly #tested = deferred();
  #connection: Connection | undefined;
  #failures = 0;
  #isStopped = false;

  constructor(db: Database) {
    this.#db = db;
    void this.#run(db.ownerOf(0));
  }

  /** Resolves when the first subscription has begun or failed. */
  get tested(): Promise<void> {
    return this.#tested.promise;
  }

  stop(): void {
    this.#isStopped = true;
    this.#connection?.destroy(new Error("the client was closed"));
  }

  async #run(node: Node): Promise<void> {
    const reason = await this.#listenOn(node).catch((error) => error);
    this.#connection?.destroy(reason);
    if (this.#isStopped) return this.#tested.resolve();
    if (this.state === "on") this.#db.settings.logger.warn(wakeupsOff(messageOf(reason)));
    this.state = "degraded";
    this.#tested.resolve();
    const again = (): unknown => this.#isStopped || this.#run(this.#db.nodes.after(node));
    setTimeout(again, retryDelay(++this.#failures, 100, 5000)).unref();
  }

  /** Gives the reason for which it ended. */
  async #listenOn(node: Node): Promise<Error> {
    const { channel, settings } = this.#db;
    const connection = node.another();
    this.#connection = connection;
    connection.onMessage((text) => this.#receive(text));
    await connection.opened;
    await connection.send("subscribe", [channel], settings.timeout);
    this.state = "on";
    this.#failures = 0;
    this.#tested.resolve();
    // Whatever was sent while nobody listened is lost.
    this.#db.onHint({ kind: "unknown" });
    const heartbeat = setInterval(
      () => connection.send("ping", [], settings.timeout).catch(() => {}),
      HEARTBEAT,
    ).unref();
    return connection.ended.finally(() => clearInterval(heartbeat));
  }

  #receive(text: string): void {
    try {
      const { from, hints } = JSON.parse(text) as Message;
      if (from !== this.#db.sender) hints.forEach(this.#db.onHint);
    } catch {
      this.#db.onHint({ kind: "unknown" });
    }
  }
}
