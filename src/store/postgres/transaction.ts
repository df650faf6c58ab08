import { withDeadline } from "../../async/timers.js";
import type { Row } from "../../model/job.js";
import { type Effect, unavailable } from "../errors.js";
import { abortedError, SqlTransaction } from "../sql-transaction.js";
import type { Connection } from "./connection.js";
import type { Database } from "./database.js";
import type { PostgresReply } from "./driver.js";
import { isInFailedTransaction, translate } from "./errors.js";

/** How long a rollback waits behind a statement that nobody awaits any more, and that keeps its locks. */
const ROLLBACK_TIME = 100;

interface Options {
  /** A failed statement undoes only itself. */
  surviveErrors?: boolean;
  /** Asked at the commit: whether to begin another transaction in the same round trip. */
  beginsNext?(): boolean;
}

export class PostgresTransaction extends SqlTransaction {
  /** It has committed, and left the connection in a new transaction. */
  begunNext = false;
  readonly #db: Database;
  readonly #connection: Connection;
  readonly #options: Options;
  #committed = false;

  constructor(db: Database, connection: Connection, options: Options = {}) {
    // A user's statement may take as long as it likes, and its errors are the driver's own.
    const execute = async (sql: string, params: readonly unknown[]): Promise<Row[]> =>
      [await connection.query(sql, [...params])].flat().at(-1)!.rows;
    super(db, connection.client, options.surviveErrors ? underSavepoints(execute) : execute);
    this.#db = db;
    this.#connection = connection;
    this.#options = options;
  }

  /** Runs one of the queue's own statements. */
  async run(sql: string, params?: unknown[]): Promise<Row[]> {
    this.assertOpen();
    return (await this.#send("none", sql, params)).rows;
  }

  /** Gives the function's value once it is committed, and rolls back if it throws. */
  async complete<Result>(work: (tx: this) => Promise<Result>): Promise<Result> {
    try {
      const result = await work(this);
      if (!this.#committed) await this.commit();
      return result;
    } catch (error) {
      await this.rollBack();
      throw error;
    }
  }

  /** A `last` statement shares the round trip. If it fails, nothing is committed. */
  async commit(last?: string): Promise<void> {
    this.assertOpen();
    this.finish();
    if (this.#connection.failure) throw unavailable(this.#db.name, this.#connection.failure);
    const beginsNext = this.#options.beginsNext?.() ?? false;
    const reply = await this.#send("commits", `${last ? `${last}; ` : ""}commit${beginsNext ? "; begin" : ""}`);
    // After a failed statement the server answers COMMIT with ROLLBACK, and no error.
    if (!last && [reply].flat()[0]!.command !== "COMMIT") throw abortedError();
    this.#committed = true;
    this.begunNext = beginsNext;
  }

  async rollBack(): Promise<void> {
    this.finish();
    const connection = this.#connection;
    const wasIdle = connection.client.readyForQuery;
    const rollingBack = connection.query("rollback", undefined, this.#db.settings.timeout).catch(connection.destroy);
    if (wasIdle) await rollingBack;
    else await withDeadline(rollingBack, ROLLBACK_TIME, abortedError).catch(() => connection.interrupt());
  }

  async #send(effect: Effect, sql: string, params?: unknown[]): Promise<PostgresReply> {
    try {
      return await this.#connection.query(sql, params, this.#db.settings.timeout);
    } catch (error) {
      throw isInFailedTransaction(error) ? abortedError() : translate(error, this.#db.name, effect);
    }
  }
}

type Execute = (sql: string, params: readonly unknown[]) => Promise<Row[]>;

function underSavepoints(execute: Execute): Execute {
  let last: Promise<unknown> = Promise.resolve();
  return (sql, params) => {
    const rows = last.then(async () => {
      // Releasing ours would also release a savepoint that the user's statement has just made.
      if (/^\s*(savepoint|release|rollback)\b/i.test(sql)) return execute(sql, params);
      await execute("savepoint aftercommit", []);
      try {
        return await execute(sql, params);
      } catch (error) {
        await execute("rollback to aftercommit", []);
        throw error;
      } finally {
        await execute("release aftercommit", []);
      }
    });
    last = rows.catch(() => {});
    return rows;
  };
}
