import type { Queryable, TransactionLike } from "../../model/job.js";
import { isRecord } from "../../model/options.js";
import { rowsOf } from "../sql-rows.js";
import { asQueryable, otherStoreError, SqlTransaction } from "../sql-transaction.js";
import type { Hint } from "../store.js";
import { type Reply, toReply } from "./connection.js";
import type { Database } from "./database.js";
import { isConflict, rolledBack } from "./errors.js";
import type { Step } from "./step.js";
import { StillOpen } from "./still-open.js";
import { MysqlTransaction, pastSnapshot, TransactionStep } from "./transaction.js";

/** Runs the queue's statements in a caller's transaction. Gives the hints that nobody will send at its commit. */
export async function join<Result>(
  db: Database,
  tx: TransactionLike,
  work: (step: Step) => Promise<Result>,
): Promise<[Result, Hint[]]> {
  if (tx instanceof MysqlTransaction) return [await tx.join(db, work), []];
  if (tx instanceof SqlTransaction) throw otherStoreError(db.name);
  const open = new StillOpen(toQueryable(tx), db.settings.timeout);
  const showsHeaders = await open.check();
  const step = new TransactionStep(db, (statement) => runIn(db, open, statement), showsHeaders);
  const result = await work(step);
  await step.all([]);
  return [result, step.hints.take()];
}

/** mysql2 has one kind of connection with callbacks, and one with promises. */
export function toQueryable(tx: unknown): Queryable {
  return asQueryable(isRecord(tx) && typeof tx.promise === "function" ? tx.promise() : tx);
}

async function runIn(db: Database, open: StillOpen, statement: string): Promise<Reply> {
  db.checkSize(statement);
  try {
    const reply = await open.query(pastSnapshot(db, statement));
    if (!/^\(?select/.test(statement)) return toReply([reply].flat()[0] ?? {}, undefined);
    // mysql2 gives the rows and then their fields.
    return rowsOf(Array.isArray(reply) && Array.isArray(reply[0]) ? reply[0] : reply, true);
  } catch (error) {
    throw isConflict(error) ? rolledBack(error) : error;
  }
}
