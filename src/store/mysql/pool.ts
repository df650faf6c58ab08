import type { Connection as Driver } from "mysql2";
import { Gate } from "../../async/gate.js";
import { AftercommitError, closedError } from "../../model/errors.js";
import { formatDuration } from "../../model/time.js";
import { unavailable } from "../errors.js";
import { Connection } from "./connection.js";

export interface PoolOptions {
  store: string;
  size: number;
  /** What to do when none comes free. */
  advice: string;
  timeout: number;
  create(): Driver;
  /** Sent first on each new connection. */
  setUp: string[];
}

/** Firewalls drop idle connections without a word. */
const LONGEST_IDLE = 30_000;

/** mysql2's own pool waits without a deadline, and keeps a process alive. */
export class Pool {
  readonly #options: PoolOptions;
  readonly #gate: Gate;
  readonly #all = new Set<Connection>();
  readonly #idle: { connection: Connection; since: number }[] = [];
  #isClosed = false;

  constructor(options: PoolOptions) {
    const { store, size, timeout, advice } = options;
    const message = `None of the ${size} connections to ${store} came free in ${formatDuration(timeout)}. Nothing was written. ${advice}`;
    this.#options = options;
    this.#gate = new Gate(size, timeout, () => new AftercommitError("STORE_BUSY", message));
  }

  use<Result>(work: (connection: Connection) => Promise<Result>): Promise<Result> {
    return this.#gate.run(async () => {
      const connection = this.#takeIdle() ?? (await this.#connect());
      connection.socket.ref();
      try {
        return await work(connection);
      } finally {
        connection.socket.unref();
        this.#idle.push({ connection, since: performance.now() });
      }
    });
  }

  /** Cuts whatever is still in flight. */
  close(): void {
    this.#isClosed = true;
    for (const { connection } of this.#idle.splice(0)) this.#retire(connection);
    for (const connection of this.#all) connection.destroy(closedError());
  }

  #takeIdle(): Connection | undefined {
    const oldest = performance.now() - LONGEST_IDLE;
    while (this.#idle[0] && this.#idle[0].since < oldest) this.#retire(this.#idle.shift()!.connection);
    for (let idle = this.#idle.pop(); idle; idle = this.#idle.pop()) {
      if (!idle.connection.failure) return idle.connection;
      this.#all.delete(idle.connection);
    }
  }

  /** With a goodbye, or the server would log an aborted connection. */
  #retire(connection: Connection): void {
    this.#all.delete(connection);
    if (!connection.failure) connection.driver.end(() => connection.socket.destroySoon());
  }

  async #connect(): Promise<Connection> {
    if (this.#isClosed) throw closedError();
    const { store, timeout, create, setUp } = this.#options;
    let connection: Connection | undefined;
    try {
      connection = new Connection(create());
      this.#all.add(connection);
      await connection.send(setUp, timeout);
      return connection;
    } catch (error) {
      connection?.destroy(error);
      this.#all.delete(connection!);
      throw this.#isClosed ? closedError() : unavailable(store, error);
    }
  }
}
