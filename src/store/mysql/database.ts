import { retryDelay, sleep } from "../../async/timers.js";
import { AftercommitError, DedupKeyBusy } from "../../model/errors.js";
import type { Row } from "../../model/job.js";
import { toChunks } from "../batches.js";
import type { Effect } from "../errors.js";
import type { Hint, StoreSettings } from "../store.js";
import type { Connection, Reply } from "./connection.js";
import { isConflict, translate } from "./errors.js";
import type { Names } from "./names.js";
import type { Pool } from "./pool.js";
import { SERVER_CLOCK } from "./sql.js";
import { Step } from "./step.js";

export const NO_IDLE_LIMIT = "set session wait_timeout = default";

const CONFLICT_TRIES = 10;
/** MySQL cannot wait for a lock for less than a second. These tries outlast another call, but no long transaction. */
const DEDUP_TRIES = 7;

/** What was read of the server at the start. */
export interface Server {
  maxPacket: number;
  /** MariaDB's setting, under which a transaction cannot lock a row that has changed since its snapshot. */
  hasSnapshotIsolation: boolean;
}

/** The queue's own connections, which never wait behind users' transactions. */
export class Database {
  readonly name: string;
  readonly names: Names;
  readonly settings: StoreSettings;
  readonly server: Server;
  onCommit = (_hint: Hint): void => {};
  readonly #pool: Pool;

  constructor(name: string, names: Names, settings: StoreSettings, server: Server, pool: Pool) {
    this.name = name;
    this.names = names;
    this.settings = settings;
    this.server = server;
    this.#pool = pool;
  }

  /** The store's clock, as SQL. */
  now(): string {
    return this.settings.clock ? String(Math.floor(this.settings.clock())) : SERVER_CLOCK;
  }

  /**
   * Settings for a session. A frozen process must not keep a job locked, since no sweeper can take a locked row. And the
   * server gives up on a lock before the call's deadline, so that the outcome is known.
   */
  get limits(): { idle: string; lockWait: string } {
    const { timeout } = this.settings;
    const lockWait = `innodb_lock_wait_timeout = ${Math.max(1, Math.floor(timeout / 2000))}`;
    return { idle: `wait_timeout = ${Math.ceil(timeout / 1000)}`, lockWait };
  }

  async read(statement: string): Promise<Row[]> {
    return (await this.readAll([statement]))[0]!;
  }

  readAll(statements: string[]): Promise<Row[][]> {
    return this.use("none", (connection) => this.send(connection, statements));
  }

  /** A transaction in read committed, which is run again after a deadlock. */
  async write<Result>(work: (step: Step) => Promise<Result>): Promise<Result> {
    for (let tries = 1; ; tries++) {
      try {
        return await this.#pool.use((connection) => new OwnStep(this, connection).complete(work));
      } catch (error) {
        if (tries >= (error instanceof DedupKeyBusy ? DEDUP_TRIES : isConflict(error) ? CONFLICT_TRIES : 0))
          throw error;
        await sleep(retryDelay(tries, 2, 200));
      }
    }
  }

  use<Result>(effect: Effect, work: (connection: Connection) => Promise<Result>): Promise<Result> {
    return this.#pool.use(work).catch((error) => {
      throw translate(error, this.name, effect);
    });
  }

  /** In as few messages as the server takes. */
  async send(connection: Connection, statements: string[]): Promise<Reply[]> {
    const half = this.server.maxPacket / 2;
    statements.forEach(this.checkSize);
    const isLarge = statements.some(({ length }) => length > half);
    const messages = toChunks(statements, ({ length }) => (isLarge ? 1 : (length + 100) / half));
    const replies: Reply[][] = [];
    for (const message of messages) replies.push(await connection.send(message, this.settings.timeout));
    return replies.flat(1) as Reply[];
  }

  /** The server would only close the connection. */
  checkSize = ({ length }: string): void => {
    if (length + 100 <= this.server.maxPacket) return;
    const message = `A statement of ${length} bytes is over the max_allowed_packet of ${this.name}. Nothing was written. Raise that setting, or store less.`;
    throw new AftercommitError("STORE_ERROR", message);
  };

  close(): void {
    this.#pool.close();
  }
}

class OwnStep extends Step {
  readonly isOwn = true;
  readonly #connection: Connection;
  #effect: Effect = "none";

  constructor(db: Database, connection: Connection) {
    super(db);
    this.#connection = connection;
  }

  async complete<Result>(work: (step: Step) => Promise<Result>): Promise<Result> {
    const { db } = this;
    const { idle, lockWait } = db.limits;
    try {
      this.defer(`set session ${idle}, ${lockWait}`, "begin");
      const result = await work(this);
      this.#effect = "commits";
      await this.all(["commit", NO_IDLE_LIMIT]);
      this.hints.take().forEach(db.onCommit);
      return result;
    } catch (error) {
      await this.#connection.send(["rollback", NO_IDLE_LIMIT], db.settings.timeout).catch(this.#connection.destroy);
      throw error;
    }
  }

  protected async send(statements: string[]): Promise<Reply[]> {
    const effect = this.#connection.failure ? "none" : this.#effect;
    try {
      return await this.db.send(this.#connection, statements);
    } catch (error) {
      throw translate(error, this.db.name, effect);
    }
  }
}
