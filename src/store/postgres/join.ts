import { AftercommitError } from "../../model/errors.js";
import type { Row, TransactionLike } from "../../model/job.js";
import { rowsOf } from "../sql-rows.js";
import { abortedError, asQueryable, otherStoreError, SqlTransaction } from "../sql-transaction.js";
import type { Database } from "./database.js";
import { isInFailedTransaction, lacksObject } from "./errors.js";
import { queryWhileOpen } from "./still-open.js";
import { PostgresTransaction } from "./transaction.js";

/** Runs one of the queue's statements in a caller's transaction. It must give a row. */
export async function runIn(db: Database, tx: TransactionLike, statement: [string, unknown[]]): Promise<Row[]> {
  if (SqlTransaction.ownedBy(db, tx)) return (tx as PostgresTransaction).run(...statement);
  if (tx instanceof SqlTransaction && !(tx instanceof PostgresTransaction)) throw otherStoreError(db.name);
  const queryable = asQueryable(tx);
  const [sql, params] = statement;
  const guarded = `with found as (${sql}) select current_database()::text as database_name, here.* from (select) one
    left join (select * from found where current_database()::text = $${params.length + 1}) here on true`;
  for (;;) {
    const { databaseName } = db;
    const reply = await queryWhileOpen(queryable, guarded, [...params, databaseName]).catch((error) => {
      if (isInFailedTransaction(error)) throw abortedError();
      if (!lacksObject(error)) throw error;
      const message = `The database that tx is open on lacks the queue's tables. Roll it back, and open it on ${db.name}.`;
      throw new AftercommitError("INVALID_TRANSACTION", message, { field: "tx", cause: error });
    });
    const rows = rowsOf(reply);
    if (rows[0]!.database_name === databaseName) return rows;
    // A pooler may have been pointed at another database since.
    if ((await db.readDatabaseName()) === databaseName) throw otherStoreError(db.name);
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
