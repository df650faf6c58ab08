import { differOnlyInId, toRuns } from "../sql-packing.js";
import { STATE } from "../sql-rows.js";
import type { NewJob, Settlement } from "../store.js";
import type { Step } from "./database.js";
import { enqueue } from "./enqueue.js";

const FENCED = `claim = ? and state = ${STATE.running}`;

/** Gives the refused ids, and the follow-ups that were enqueued. */
export function settle(step: Step, settlements: Settlement[]): { refused: string[]; enqueued: NewJob[] } {
  const refused: string[] = [];
  const enqueued: NewJob[] = [];
  for (const run of toRuns(settlements, differOnlyInId)) {
    const [first] = run;
    const stale = settleAlike(
      step,
      first,
      run.map((settlement) => settlement.id),
    );
    refused.push(...stale);
    if (first.followUp && stale.length === 0) enqueued.push(first.followUp);
  }
  if (enqueued.length > 0) enqueue(step, enqueued);
  return { refused, enqueued };
}

/** Gives the refused ids. */
function settleAlike(step: Step, settlement: Settlement, ids: string[]): string[] {
  const { sql, names } = step;
  const [change, ...params] = changeFor(step, settlement);
  if (ids.length === 1) {
    return sql.change(`${change} where id = ? and ${FENCED}`, ...params, ids[0], settlement.claim) > 0 ? [] : ids;
  }
  const fence = [`[${ids}]`, settlement.claim];
  const stale = sql.query(
    `select cast(value as text) as id from json_each(?) given
    where not exists (select 1 from ${names.job} job where job.id = given.value and ${FENCED})`,
    ...fence,
  );
  sql.change(`${change} where id in (select value from json_each(?)) and ${FENCED}`, ...params, ...fence);
  return stale.map((row) => row.id as string);
}

function changeFor({ names, now }: Step, settlement: Settlement): [sql: string, ...params: unknown[]] {
  const { state, keep, delay, attempts, crashes, errors, progress, result } = settlement;
  const update = `update or fail ${names.job} set state = ?, attempts = ?, crashes = ?, errors = coalesce(?, errors),
    progress = coalesce(?, progress)`;
  const params = [STATE[state], attempts, crashes, errors, progress];
  if (state === "done" || state === "dead") {
    return keep ? [`${update}, position = ?, result = ?`, ...params, now, result] : [`delete from ${names.job}`];
  }
  const dueAt = state === "scheduled" ? now + delay : null;
  const putBack = "position = coalesce(?, -priority), run_at = coalesce(?, run_at), worker = null";
  return [`${update}, ${putBack}`, ...params, dueAt, dueAt];
}
