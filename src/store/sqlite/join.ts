import { type Eventually, isThenable, toNative } from "../../async/eventually.js";
import { AftercommitError } from "../../model/errors.js";
import type { EnqueueResult, Queryable, TransactionLike } from "../../model/job.js";
import { rowsOf } from "../sql-rows.js";
import { asQueryable, finishedError, otherStoreError, SqlTransaction } from "../sql-transaction.js";
import type { NewJob } from "../store.js";
import { SQL_CLOCK } from "./clock.js";
import { Connection } from "./connection.js";
import type { Database } from "./database.js";
import { enqueueSteps, insertSteps } from "./dedup.js";
import { type Handle, inTransaction, isHandle } from "./driver.js";
import { enqueue, takesSteps } from "./enqueue.js";
import { missingSteps } from "./parents.js";
import { followSteps, runSteps, type Steps } from "./steps.js";

type Results = EnqueueResult[];

/** Writes the jobs through a transaction of the caller's own. It is synchronous if `tx` is. */
export function enqueueThrough(db: Database, jobs: NewJob[], tx: TransactionLike): Eventually<Results> {
  if (isHandle(tx)) return enqueue(db.step(connectionOf(db, tx)), jobs);
  const queryable = queryableOf(db, tx);
  const now = db.settings.clock?.() ?? null;
  if (!takesSteps(jobs)) return followSteps(queryable, insertSteps(db.names, jobs, now), false);

  // The first statement takes the write lock. Whoever is past it is in the same transaction, and can wait its turn.
  const lock = queryable.query(`delete from ${db.names.dedup} where false returning key`, []);
  const write = (): Eventually<Results> => followSteps(queryable, timed(db, jobs, now), true);
  return isThenable(lock) ? Promise.resolve(lock).then(() => db.joinedTurns.run(write)) : write();
}

/** A transaction that reads before it writes may be refused the lock, so it is asked only about its own jobs. */
export function missingThrough(db: Database, ids: string[], tx: TransactionLike): Eventually<string[]> {
  const unseen = db.readNow(({ sql }) => runSteps(sql, missingSteps(db.names, ids)));
  if (unseen.length === 0) return unseen;
  const steps = missingSteps(db.names, unseen);
  return isHandle(tx) ? runSteps(connectionOf(db, tx), steps) : followSteps(queryableOf(db, tx), steps, true);
}

/** Some ORMs refuse a statement that gives no rows. */
export function writeThrough(db: Database, tx: TransactionLike, sql: string, params: unknown[]): Eventually<unknown> {
  if (isHandle(tx)) return connectionOf(db, tx).queryForUser(sql, params);
  return toNative(queryableOf(db, tx).query(`${sql} returning 1 as written`, params));
}

export function assertJoinable(db: Database, tx: TransactionLike): void {
  if (isHandle(tx)) connectionOf(db, tx);
  else queryableOf(db, tx);
}

function* timed({ names }: Database, jobs: NewJob[], given: number | null): Steps<Results> {
  const rows = yield [`select cast(coalesce(cast(? as integer), ${SQL_CLOCK}) as text) as now`, [given]];
  return yield* enqueueSteps(names, jobs, Number(rowsOf(rows)[0]!.now));
}

function queryableOf(db: Database, tx: TransactionLike): Queryable {
  if (tx instanceof SqlTransaction && !(isHandle(tx.connection) && db.isOpenOn(tx.connection))) {
    throw otherStoreError(db.name);
  }
  return asQueryable(tx);
}

function connectionOf(db: Database, handle: Handle): Connection {
  // Two copies of SQLite in one process cannot see each other's file locks.
  if (!((handle as unknown) instanceof db.driver)) {
    const message =
      'tx comes from another copy of SQLite than the store uses, and two copies in one process can corrupt a file. Open the store with the same one: sqliteStore(path, { driver }) from "aftercommit/store/sqlite".';
    throw new AftercommitError("INVALID_TRANSACTION", message, { field: "tx" });
  }
  if (inTransaction(handle) === false) throw finishedError();
  if (!db.isOpenOn(handle)) throw otherStoreError(db.name);
  return Connection.of(handle);
}
