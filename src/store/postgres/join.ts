import type { Row, TransactionLike } from "../../model/job.js";
import { rowsOf } from "../sql-rows.js";
import { abortedError, asQueryable, finishedError, otherStoreError, SqlTransaction } from "../sql-transaction.js";
import type { Database } from "./database.js";
import { isInFailedTransaction } from "./errors.js";
import { PostgresTransaction } from "./transaction.js";

/** Runs one of the queue's statements in a caller's transaction. It must give a row. */
export async function runIn(db: Database, tx: TransactionLike, statement: [string, unknown[]]): Promise<Row[]> {
  if (SqlTransaction.ownedBy(db, tx)) return (tx as PostgresTransaction).run(...statement);
  if (tx instanceof SqlTransaction && !(tx instanceof PostgresTransaction)) throw otherStoreError(db.name);
  const queryable = asQueryable(tx) as ReturnType<typeof asQueryable> & { getTransactionStatus?(): unknown };
  if (queryable.getTransactionStatus?.() === "I") throw finishedError();
  try {
    return rowsOf(await queryable.query(...statement));
  } catch (error) {
    throw isInFailedTransaction(error) ? abortedError() : error;
  }
}

export async function endedAmong(db: Database, xacts: string[]): Promise<[xact: string, isCommitted: boolean][]> {
  const ended = await db.read(
    `select xact::text, status from unnest($1::xid8[]) xact, pg_xact_status(xact) status
    where status is distinct from 'in progress'`,
    [xacts],
  );
  return ended.map(({ xact, status }) => [xact as string, status === "committed"]);
}
