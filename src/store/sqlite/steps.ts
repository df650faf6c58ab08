// An enqueue with dedup keys or parents takes several statements. They are yielded, so that the same steps run on a
// synchronous handle and through an ORM. Each gives rows, since some ORMs refuse a statement that does not.
import { type Eventually, isThenable } from "../../async/eventually.js";
import type { Queryable, Row } from "../../model/job.js";
import { rowsOf } from "../sql-rows.js";
import type { Connection } from "./connection.js";

export type Statement = [sql: string, params: unknown[]];
export type Steps<Result> = Generator<Statement, Result, Row[]>;

export function runSteps<Result>(sql: Connection, steps: Steps<Result>): Result {
  for (let step = steps.next(); ; step = steps.next(sql.query(step.value[0], ...step.value[1]))) {
    if (step.done) return step.value;
  }
}

/** It is synchronous if `tx` is. */
export function followSteps<Result>(
  tx: Queryable,
  steps: Steps<Result>,
  mayBeEmpty: boolean,
  rows: Row[] = [],
): Eventually<Result> {
  for (let step = steps.next(rows); ; ) {
    if (step.done) return step.value;
    const reply = tx.query(...step.value);
    if (isThenable(reply)) {
      return Promise.resolve(reply).then((given) => followSteps(tx, steps, mayBeEmpty, rowsOf(given, mayBeEmpty)));
    }
    step = steps.next(rowsOf(reply, mayBeEmpty));
  }
}
