import type { JobState } from "../../model/job.js";
import { isSqlId, STATE } from "../sql-rows.js";
import type { Action } from "../store.js";
import type { Database } from "./database.js";
import type { Names } from "./names.js";
import { clock } from "./routine.js";

const CARRIED = "id, created_at, priority, queue, tenant, headers, errors, payload";

const STATEMENTS: Record<Action, (names: Names, chosen: (table: string) => string) => string> = {
  retry: ({ job, history }, chosen) => `
    , revived as (delete from ${history} where ${chosen(history)} returning *)
    insert into ${job} (${CARRIED}, state, position, claim, run_at)
    select ${CARRIED}, ${STATE.ready}, -priority::bigint, claim + 1, now from revived, clock
    returning id::text`,
  runNow: ({ job }, chosen) => `
    update ${job} set state = ${STATE.ready}, position = -priority::bigint, run_at = now from clock
    where ${chosen(job)} and state = ${STATE.scheduled}
    returning id::text`,
  cancel: ({ job, history }, chosen) => `
    , removed as (delete from ${job} where ${chosen(job)} returning *), kept as (
      insert into ${history} (${CARRIED}, run_at, started_at, expires_at, crashes, worker, progress, state, position, claim, attempts)
      select ${CARRIED}, run_at, started_at, expires_at, crashes, worker, progress, ${STATE.cancelled}, now, claim + 1,
        attempts + (state = ${STATE.running})::integer
      from removed, clock
    )
    select id::text from removed`,
  delete: ({ job, history }, chosen) => `
    , live as (delete from ${job} where ${chosen(job)} returning id::text),
    finished as (delete from ${history} where ${chosen(history)} returning id::text)
    select * from live union all select * from finished`,
};

export async function modify(
  db: Database,
  action: Action,
  ids: string[],
  states: readonly JobState[],
): Promise<string[]> {
  const chosen = (table: string): string =>
    `id = any(array(select id from ${table} where id = any($2::bigint[]) and state + 0 = any($3::integer[]) order by id for update))`;
  const sql = `with clock as (select ${clock("$1::bigint")} as now) ${STATEMENTS[action](db.names, chosen)}`;
  const rows = await db.write(sql, [db.now(), ids.filter(isSqlId), states.map((state) => STATE[state])]);
  return rows.map((row) => row.id as string);
}
