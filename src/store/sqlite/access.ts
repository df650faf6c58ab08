import type { Row } from "../../model/job.js";
import { deleteIn, type SqlAccess, type Statement, type Steps } from "../sql-access.js";
import { SqlTransaction } from "../sql-transaction.js";
import { SQL_CLOCK } from "./clock.js";
import type { Connection } from "./connection.js";
import type { Database } from "./database.js";
import { writeThrough } from "./join.js";
import { within } from "./transaction.js";

function render(statement: Statement): [string, unknown[]] {
  const params: unknown[] = [];
  return [statement((value) => (params.push(value) ? "?" : "")), params];
}

// These statements come in many lengths, and would crowd the queue's own out of their cache.
function run(sql: Connection, statement: Statement): Row[] {
  return sql.queryForUser(...render(statement));
}

export function sqlAccess(db: Database): SqlAccess {
  const write = <Result>(start: () => Steps<Result>): Promise<Result> =>
    db.write(({ sql }) => {
      const steps = start();
      for (let step = steps.next(); ; step = steps.next(run(sql, step.value))) if (step.done) return step.value;
    });
  return {
    dialect: "sqlite",
    prefix: db.names.prefix,
    table: (name) => db.names.quoted(name),
    clock: SQL_CLOCK,
    read: (statement) => db.read(({ sql }) => run(sql, statement)),
    write,
    alter: write,
    runIn(tx, statement) {
      if (SqlTransaction.ownedBy(db, tx)) return within(db, tx, ({ sql }) => run(sql, statement));
      return writeThrough(db, tx, ...render(statement));
    },
    deleteById: (table, ids, column) => () => deleteIn(table, ids, column),
    take: async (tx, table, ids) => (await tx.query(`${deleteIn(table, ids)} returning id`)).length === ids.length,
  };
}
