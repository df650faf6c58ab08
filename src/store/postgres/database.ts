import type { Gate } from "../../async/gate.js";
import { retryDelay, sleep, withDeadline } from "../../async/timers.js";
import { AftercommitError, closedError } from "../../model/errors.js";
import type { Row } from "../../model/job.js";
import { formatDuration } from "../../model/time.js";
import { type Effect, unavailable } from "../errors.js";
import type { StoreSettings } from "../store.js";
import { Connection } from "./connection.js";
import type { PostgresPool } from "./driver.js";
import { isConflict, translate } from "./errors.js";
import type { Names } from "./names.js";

const CONFLICT_TRIES = 10;

/** Shares a pool so that the queue's own statements never wait behind users' transactions. */
export class Database {
  readonly name: string;
  readonly names: Names;
  readonly settings: StoreSettings;
  readonly size: number;
  /** Held by the listener while this client consumes. It serves when the pool has nothing free. */
  reserved: { connection: Connection; turns: Gate } | undefined;
  /** As the server has it, which a pooler can hide. */
  databaseName = "";
  onParentEnded = (): void => {};
  readonly #pool: PostgresPool;
  readonly #borrowed = new Set<Connection>();
  #closed = false;

  constructor(name: string, names: Names, pool: PostgresPool, settings: StoreSettings) {
    this.name = name;
    this.names = names;
    this.settings = settings;
    this.#pool = pool;
    this.size = pool.options.max ?? 10;
  }

  /** The first parameter of every routine. Null stands for the server's clock. */
  now(): number | null {
    return this.settings.clock ? Math.floor(this.settings.clock()) : null;
  }

  read(sql: string, params?: unknown[]): Promise<Row[]> {
    return this.#statement(sql, params, "none");
  }

  write(sql: string, params?: unknown[]): Promise<Row[]> {
    return this.#statement(sql, params, "commits");
  }

  async readDatabaseName(): Promise<string> {
    const [row] = await this.read("select current_database() as name");
    this.databaseName = row!.name as string;
    return this.databaseName;
  }

  /** Lends a connection for the queue's own short work. */
  async use<Result>(work: (connection: Connection) => Promise<Result>): Promise<Result> {
    const { reserved } = this;
    if (reserved && this.#isSaturated()) return reserved.turns.run(() => work(reserved.connection));
    return this.borrow(work);
  }

  async borrow<Result>(work: (connection: Connection) => Promise<Result>): Promise<Result> {
    const connection = await this.take();
    try {
      return await work(connection);
    } finally {
      this.giveBack(connection);
    }
  }

  async take(): Promise<Connection> {
    const connection = await this.#connect();
    this.#borrowed.add(connection);
    return connection;
  }

  giveBack(connection: Connection): void {
    this.#borrowed.delete(connection);
    connection.release();
  }

  exhausted(): AftercommitError {
    const waited = formatDuration(this.settings.timeout);
    return new AftercommitError(
      "STORE_BUSY",
      `None of the ${this.size} connections to ${this.name} came free in ${waited}. Nothing was written. Shorten your transactions, or enlarge the pool.`,
    );
  }

  /** Cuts whatever is still in flight. The server rolls it back. */
  close(): void {
    this.#closed = true;
    for (const connection of this.#borrowed) connection.destroy(closedError());
  }

  #isSaturated(): boolean {
    const { waitingCount, idleCount, totalCount } = this.#pool;
    return waitingCount >= idleCount + this.size - totalCount;
  }

  async #connect(): Promise<Connection> {
    if (this.#closed) throw closedError();
    const { timeout } = this.settings;
    const connecting = this.#pool.connect();
    try {
      const client = await withDeadline(
        connecting,
        timeout,
        () => new Error(`no connection in ${formatDuration(timeout)}`),
      );
      if (this.#closed) throw closedError();
      return new Connection(client, this.onParentEnded);
    } catch (error) {
      connecting.then(
        (late) => late.release(),
        () => {},
      );
      throw this.#closed ? closedError() : unavailable(this.name, error);
    }
  }

  async #statement(sql: string, params: unknown[] | undefined, effect: Effect): Promise<Row[]> {
    for (let tries = 1; ; tries++) {
      try {
        const reply = await this.use((connection) => connection.query(sql, params, this.settings.timeout));
        return [reply].flat().at(-1)!.rows;
      } catch (error) {
        if (!isConflict(error) || tries === CONFLICT_TRIES) throw translate(error, this.name, effect);
        await sleep(retryDelay(tries, 2, 200));
      }
    }
  }
}
