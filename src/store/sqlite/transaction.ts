import { abortedError, SqlTransaction } from "../sql-transaction.js";
import type { Database, Step } from "./database.js";
import { inTransaction, translate } from "./driver.js";

/** Gives the function's value once it is committed. A failed statement undoes only itself in SQLite. */
export async function transact<Result>(
  db: Database,
  run: (tx: SqlTransaction) => Promise<Result>,
): Promise<[Result, SqlTransaction]> {
  await db.turns.enter();
  let tx: SqlTransaction | undefined;
  try {
    await db.whenFree(() => db.writer.query("begin immediate"));
    tx = new SqlTransaction(db, db.writer.handle, (sql, params) => {
      assertStillOpen(db);
      return db.writer.queryForUser(sql, params);
    });
    const result = await run(tx);
    within(db, tx, ({ sql }) => sql.query("commit"));
    return [result, tx];
  } catch (error) {
    if (tx) db.rollBack();
    throw error;
  } finally {
    tx?.finish();
    db.turns.leave();
  }
}

/** Runs one of the queue's own operations in an open transaction. */
export function within<Result>(db: Database, tx: SqlTransaction, operation: (step: Step) => Result): Result {
  tx.assertOpen();
  assertStillOpen(db);
  try {
    return operation(db.step(db.writer));
  } catch (error) {
    throw translate(error, db.name);
  }
}

// After SQLite has rolled a transaction back by itself, each further statement would commit alone.
function assertStillOpen(db: Database): void {
  db.assertOpen();
  if (inTransaction(db.writer.handle) === false) throw abortedError();
}
