import { NEVER, STATE } from "../layout.js";
import { endColumns, pastColumns, toTies } from "../sql-relay.js";
import { isSqlId } from "../sql-rows.js";
import type { NewJob, Ties } from "../store.js";
import type { Database } from "./database.js";
import { WAITS } from "./keys.js";
import type { Names } from "./names.js";
import { clock, FIXED_PLANS, type Parameters } from "./routine.js";

const GIVEN = "any($1::bigint[])";
const KEPT = `id, claim, attempts, created_at, run_at, started_at, expires_at, priority, crashes, cost, queue, tenant,
      order_key, headers, errors, progress, steps, payload`;

export async function hold(db: Database, ids: string[], holder: string): Promise<string[]> {
  const { job } = db.names;
  const rows = await db.write(
    `update ${job} set state = ${STATE.running}, position = ${NEVER}, claim = claim + 1, worker = $2
    where id = any(array(
      select id from ${job} where id = ${GIVEN}
        and (state + 0 < ${STATE.running} or position + 0 <= ${clock("$3::bigint")} or worker = $2) for update skip locked))
    returning id::text`,
    [ids.filter(isSqlId), holder, db.now()],
  );
  return rows.map((row) => row.id as string);
}

export async function ties(db: Database, ids: string[]): Promise<Ties> {
  const { job, history, dependency, dedup } = db.names;
  const isKey = "queue = given.queue and order_key = given.order_key";
  const statements = [
    `select ahead.id::text from (
      select queue, order_key, max(id) as last from (
        select id, queue, order_key from ${job} where id = ${GIVEN}
        union all select id, queue, order_key from ${history} where id = ${GIVEN} and blocks_key
      ) found where order_key is not null group by 1, 2
    ) given, lateral (
      select id from ${job} where ${isKey} and ${WAITS} = false
      union all select id from ${job} where ${isKey} and ${WAITS} = true and id < last
      union all select id from ${history} where ${isKey} and blocks_key and id + 0 < last
    ) ahead`,
    `select child::text as id, required from ${dependency} where child = ${GIVEN} and place = 1`,
    `select child::text as id, parent::text from ${dependency} where parent = ${GIVEN}`,
    `select job_id::text as id, key, mode, span, held_until from ${dedup} where job_id = ${GIVEN}`,
  ];
  return toTies(await Promise.all(statements.map((statement) => db.read(statement, [ids.filter(isSqlId)]))));
}

/** Follows an enqueue that gave _ids. */
export function restoreRoutine(names: Names): string {
  return `
create or replace function ${names.qualified("restore")}(_ids text, _pasts json) returns text ${FIXED_PLANS} as $$
declare
  _all text[] := string_to_array(_ids, ',');
  _past ${names.history};
begin
  -- In place of an id, each has its job's place in the call.
  for _past in select * from json_populate_recordset(null::${names.history}, _pasts) loop
    continue when _all[_past.id] ~ '^[dr]';
    _past.id := _all[_past.id];
    update ${names.job} set claim = _past.claim, attempts = _past.attempts, crashes = _past.crashes, errors = _past.errors,
      progress = _past.progress, steps = _past.steps, created_at = _past.created_at, run_at = _past.run_at,
      started_at = _past.started_at
    where id = _past.id;
    continue when _past.state is null;
    with ended as (delete from ${names.job} where id = _past.id returning *)
    insert into ${names.history} (${KEPT}, state, position, result, blocks_key)
    select ${KEPT}, _past.state, _past.position, _past.result, _past.blocks_key from ended;
    perform ${names.qualified("note_ends")}(array[_past.id]);
  end loop;
  return _ids;
end $$;`;
}

/** Wraps the call that enqueues the jobs, if any has a past. */
export function restoreCall(names: Names, params: Parameters, jobs: NewJob[], enqueue: string): string {
  if (!jobs.some((job) => job.past)) return enqueue;
  const pasts = jobs.flatMap(({ past }, at) =>
    past ? [{ id: at + 1, ...pastColumns(past), ...endColumns(past), blocks_key: past.blocksKey || null }] : [],
  );
  return `${names.qualified("restore")}(${enqueue}, ${params.add(JSON.stringify(pasts))})`;
}
