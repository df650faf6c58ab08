import type { Row } from "../../model/job.js";
import { abortedError, SqlTransaction } from "../sql-transaction.js";
import type { Connection } from "./connection.js";
import type { Database } from "./database.js";
import { type Effect, sqlState, translate, unavailable } from "./errors.js";

const IN_FAILED_TRANSACTION = "25P02";

export class PostgresTransaction extends SqlTransaction {
  committed = false;
  readonly #db: Database;
  readonly #connection: Connection;

  constructor(db: Database, connection: Connection, surviveErrors: boolean) {
    // A user's statement may take as long as it likes, and its errors are the driver's own.
    const execute = async (sql: string, params: readonly unknown[]): Promise<Row[]> =>
      [await connection.query(sql, [...params])].flat().at(-1)!.rows;
    super(db, connection.client, surviveErrors ? underSavepoints(execute) : execute);
    this.#db = db;
    this.#connection = connection;
  }

  /** Runs one of the queue's own statements. */
  async run(sql: string, params?: unknown[]): Promise<Row[]> {
    this.assertOpen();
    return (await send(this.#db, this.#connection, "none", sql, params)).rows;
  }

  /** Runs a last statement and commits, in one round trip. If the statement fails, nothing is committed. */
  async commitAfter(sql: string): Promise<void> {
    this.assertOpen();
    this.finish();
    if (this.#connection.failure) throw unavailable(this.#db.name, this.#connection.failure);
    await send(this.#db, this.#connection, "commits", `${sql}; commit`);
    this.committed = true;
  }
}

/** Gives the function's value, once it is committed. */
export async function transact<Result>(
  db: Database,
  connection: Connection,
  run: (tx: PostgresTransaction) => Promise<Result>,
  surviveErrors = false,
): Promise<[Result, PostgresTransaction]> {
  await send(db, connection, "none", "begin");
  const tx = new PostgresTransaction(db, connection, surviveErrors);
  let result: Result;
  try {
    result = await run(tx);
  } catch (error) {
    tx.finish();
    await connection.query("rollback", undefined, db.settings.timeout).catch(connection.destroy);
    throw error;
  }
  tx.finish();
  if (tx.committed) return [result, tx];
  if (connection.failure) throw unavailable(db.name, connection.failure);
  // After a failed statement the server answers COMMIT with ROLLBACK, and no error.
  if ((await send(db, connection, "commits", "commit")).command !== "COMMIT") throw abortedError();
  return [result, tx];
}

async function send(db: Database, connection: Connection, effect: Effect, sql: string, params?: unknown[]) {
  try {
    return await connection.query(sql, params, db.settings.timeout);
  } catch (error) {
    throw sqlState(error) === IN_FAILED_TRANSACTION ? abortedError() : translate(error, db.name, effect);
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
