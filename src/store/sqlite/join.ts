import { AftercommitError } from "../../model/errors.js";
import type { TransactionLike } from "../../model/job.js";
import { compareIds, rowsOf } from "../sql-rows.js";
import { asQueryable, finishedError, otherStoreError, SqlTransaction } from "../sql-transaction.js";
import type { NewJob } from "../store.js";
import { Connection } from "./connection.js";
import type { Database } from "./database.js";
import { type Handle, inTransaction, isHandle } from "./driver.js";
import { enqueue, enqueueStatement } from "./enqueue.js";

/** Writes the jobs through a transaction of the caller's own. It is synchronous if `tx` is. */
export function enqueueThrough(db: Database, jobs: NewJob[], tx: TransactionLike): string[] | Promise<string[]> {
  if (isHandle(tx)) return throughHandle(db, jobs, tx);
  if (tx instanceof SqlTransaction && !(isHandle(tx.connection) && db.isOpenOn(tx.connection))) {
    throw otherStoreError(db.name);
  }
  const [sql, params] = enqueueStatement(db.names, jobs, db.settings.clock?.() ?? null);
  const reply = asQueryable(tx).query(`${sql} returning cast(id as text) as id`, params);
  const ids = (given: unknown): string[] =>
    rowsOf(given)
      .map((row) => row.id as string)
      .sort(compareIds);
  return typeof (reply as PromiseLike<unknown> | null)?.then === "function"
    ? Promise.resolve(reply).then(ids)
    : ids(reply);
}

function throughHandle(db: Database, jobs: NewJob[], handle: Handle): string[] {
  // Two copies of SQLite in one process cannot see each other's file locks.
  if (!((handle as unknown) instanceof db.driver)) {
    const message =
      'tx comes from another copy of SQLite than the store uses, and two copies in one process can corrupt a file. Open the store with the same one: sqliteStore(path, { driver }) from "aftercommit/store/sqlite".';
    throw new AftercommitError("INVALID_TRANSACTION", message, { field: "tx" });
  }
  if (inTransaction(handle) === false) throw finishedError();
  if (!db.isOpenOn(handle)) throw otherStoreError(db.name);
  return enqueue(db.step(Connection.of(handle)), jobs);
}
