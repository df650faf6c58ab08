import { STATE } from "../layout.js";
import { toSeizedJob } from "../sql-rows.js";
import type { SweepRequest, SweepResult } from "../store.js";
import type { Database } from "./database.js";
import type { Names } from "./names.js";
import { clock, FIXED_PLANS, pack, placeholders, unpack } from "./routine.js";

/** A due job that the sweep could not take is locked, perhaps for as long as a user's transaction. */
const WHILE_LOCKED = 250;
const SOON = "and position <= _now + _horizon";

export function sweepRoutine(names: Names): string {
  const overdue = (condition: string, order: string, max: string): string => `
      select overdue.* from unnest(_queue_list) given (name), lateral (
        select ctid, id, state, started_at from ${names.job} where queue = given.name and ${condition}
        order by ${order} limit ${max} for update skip locked
      ) overdue limit ${max}`;
  const earliest = (state: number, bound = ""): string => `(
        select position from ${names.job} where queue = given.name and state = ${state} ${bound}
        order by position limit 1)`;
  return `
create or replace function ${names.qualified("sweep")}(_now bigint, _queues text, _max_promoted integer,
  _max_seized integer, _horizon bigint, _lease bigint)
returns text ${FIXED_PLANS} as $$
declare
  _queue_list text[] := ${unpack("_queues")};
  _seized json;
  _promoted integer;
begin
  _now := ${clock("_now")};
  update ${names.job} set state = ${STATE.ready}, position = -priority::bigint
  where ctid = any(array(select ctid from (${overdue(`state = ${STATE.scheduled} and position <= _now`, "position, id", "_max_promoted")}
  ) due));
  get diagnostics _promoted = row_count;

  with overdue as materialized (
    (${overdue(`state = ${STATE.running} and position <= _now`, "position, id", "_max_seized")}
    ) union all (${overdue(`state < ${STATE.running} and expires_at <= _now`, "expires_at", "_max_seized")}
    ) limit _max_seized
  ), seized as (
    update ${names.job} set state = ${STATE.running}, position = _now + _lease, claim = claim + 1
    where ctid = any(array(select ctid from overdue))
    returning id, queue, claim, priority, attempts, crashes, expires_at, started_at, worker, tenant, order_key,
      headers, errors, payload
  )
  select json_agg(job) into _seized from (
    select seized.id::text, overdue.state, queue, claim, priority, attempts, crashes, expires_at, seized.started_at, worker, tenant,
      order_key, headers, errors, payload
    from seized join overdue using (id) order by seized.id
  ) job;

  return (
    select json_build_object('now', _now, 'seized', _seized, 'unresolved', exists (select from ${names.jobNote}),
      'nextDueAt', case when min(due_at) <= _now and _promoted < _max_promoted and _seized is null
        then _now + ${WHILE_LOCKED} else min(due_at) end,
      'ready', json_agg(name) filter (where first_ready is not null or is_noted))
    from (
      select name, ${earliest(STATE.ready)} as first_ready,
      (select true from ${names.keyNote} where queue = given.name limit 1) as is_noted,
      least(${earliest(STATE.scheduled, SOON)}, ${earliest(STATE.running, SOON)}, (
        select expires_at from ${names.job} where queue = given.name and state < ${STATE.running}
        and expires_at <= _now + _horizon order by expires_at limit 1)) as due_at
      from unnest(_queue_list) given (name)
    ) probed
  );
end $$;`;
}

export async function sweep(db: Database, request: SweepRequest): Promise<SweepResult> {
  const { queues, maxPromoted, maxSeized, horizon, lease } = request;
  const params = [db.now(), pack(queues, String), maxPromoted, maxSeized, horizon, lease];
  const [row] = await db.write(`select ${db.names.qualified("sweep")}(${placeholders(6)}) as found`, params);
  const { now, ready, seized, nextDueAt, unresolved } = JSON.parse(row!.found as string);
  return { now, ready: ready ?? [], seized: (seized ?? []).map(toSeizedJob), nextDueAt, unresolved };
}
