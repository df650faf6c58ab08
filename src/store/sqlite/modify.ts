import type { JobState } from "../../model/job.js";
import { STATE } from "../sql-rows.js";
import type { Action } from "../store.js";
import type { Step } from "./database.js";
import { idList } from "./read.js";

export function modify(
  { sql, names, now }: Step,
  action: Action,
  ids: string[],
  states: readonly JobState[],
): string[] {
  const update = `update ${names.job} set`;
  const makeReady = `${update} state = ${STATE.ready}, position = -priority, run_at = (select now from clock)`;
  const [change, condition] = {
    retry: [
      `${makeReady}, claim = claim + 1, attempts = 0, crashes = 0, started_at = null, expires_at = null, worker = null,
        progress = null, result = null`,
      `state >= ${STATE.done}`,
    ],
    runNow: [makeReady, `state = ${STATE.scheduled}`],
    cancel: [
      `${update} state = ${STATE.cancelled}, position = (select now from clock), claim = claim + 1,
        attempts = attempts + (state = ${STATE.running})`,
      `state < ${STATE.done}`,
    ],
    delete: [`delete from ${names.job}`, "true"],
  }[action];
  const rows = sql.query(
    `with clock as (select ? as now) ${change}
    where id in (select value from json_each(?)) and state in (select value from json_each(?)) and ${condition}
    returning cast(id as text) as id`,
    ...[now, idList(ids), JSON.stringify(states.map((state) => STATE[state]))],
  );
  return rows.map((row) => row.id as string);
}
