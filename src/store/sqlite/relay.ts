import type { EnqueueResult } from "../../model/job.js";
import { AHEAD, IN_LINE, NEVER, STATE } from "../layout.js";
import { endColumns, pastColumns, toTies } from "../sql-relay.js";
import type { NewJob, OrderKey, Ties } from "../store.js";
import type { Step } from "./database.js";
import { admit, lineOf } from "./keys.js";
import { LISTED, noteEnds } from "./parents.js";
import { idList } from "./read.js";

export function hold({ sql, names, now }: Step, ids: string[], holder: string): string[] {
  const rows = sql.query(
    `update ${names.job} set state = ${STATE.running}, position = ${NEVER}, claim = claim + 1, worker = ?
    where id ${LISTED} and (+state < ${STATE.running} or +state = ${STATE.running} and (position <= ? or worker = ?))
    returning cast(id as text) as id`,
    ...[holder, idList(ids), now, holder],
  );
  return rows.map((row) => row.id as string);
}

export function ties({ sql, names }: Step, ids: string[]): Ties {
  const lasts = `select queue as given_queue, order_key as given_key, max(id) as last from ${names.job}
    where id ${LISTED} and +line is not null group by 1, 2`;
  const line = `select id ${lineOf(names, "given_queue", "given_key")}`;
  const statements = [
    `select cast(id as text) as id from (${lasts}) cross join ${names.job}
    where id in (${line} and line = ${AHEAD} union all ${line} and line = ${IN_LINE} and id < last)`,
    `select cast(child as text) as id, required from ${names.dependency} where child ${LISTED} and place = 1`,
    `select cast(child as text) as id, cast(parent as text) as parent from ${names.dependency} where parent ${LISTED}`,
    `select cast(job_id as text) as id, key, mode, span, held_until from ${names.dedup} where job_id ${LISTED}`,
  ];
  return toTies(statements.map((statement) => sql.query(statement, idList(ids))));
}

/** Follows the enqueue that gave `results`. */
export function restore(step: Step, jobs: NewJob[], results: EnqueueResult[]): void {
  const ended: string[] = [];
  const keys: OrderKey[] = [];
  jobs.forEach(({ past, queue, orderKey }, at) => {
    const { id, outcome } = results[at]!;
    if (!past || outcome !== "created") return;
    const columns = { ...pastColumns(past), ...endColumns(past), ...(past.state && !past.blocksKey && { line: null }) };
    const changes = Object.keys(columns).map((column) => `${column} = ?`);
    step.sql.change(`update ${step.names.job} set ${changes} where id = ?`, ...Object.values(columns), id);
    if (past.state) ended.push(id);
    if (past.state && orderKey !== null) keys.push({ queue, name: orderKey });
  });
  if (ended.length > 0) noteEnds(step, ended);
  admit(step, keys);
}
