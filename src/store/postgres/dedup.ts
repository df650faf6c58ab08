import { DEDUP_RECHECK, STATE } from "../layout.js";
import { AWAITS_PARENTS } from "../sql-parents.js";
import { GIVEN_JOBS, JOB_PARAMETERS } from "./insert.js";
import type { Names } from "./names.js";
import { clock, FIXED_PLANS, unpack } from "./routine.js";

/**
 * `enqueue` for a batch with dedup keys. An id that was not created has the first letter of its outcome before it.
 * The primary key makes a second writer wait for the first, and go on alone if that one rolls back.
 */
export function dedupRoutine(names: Names): string {
  const due = `case when _job.mode = 'throttle' then run_at else _run_at end`;
  const choose = (blocked: unknown, scheduled: unknown, ready: unknown): string =>
    `case when state = ${STATE.blocked} then ${blocked} when ${due} > _now then ${scheduled} else ${ready} end`;
  const isKey = "queue = _job.queue and tenant = coalesce(_job.tenant, '') and key = _job.key";
  return `
create or replace function ${names.qualified("enqueue_once")}(${JOB_PARAMETERS}, _keys text, _modes text, _windows text)
returns text ${FIXED_PLANS} as $$
declare
  _job record;
  _held ${names.dedup};
  _is_held boolean;
  _run_at bigint;
  _until bigint;
  _ids text[];
  _id text;
begin
  -- Locks them all, in one order.
  insert into ${names.dedup} (queue, tenant, key, check_at)
  select distinct queue, coalesce(tenant, ''), key, 0
  from unnest(${unpack("_queues")}, ${unpack("_tenants")}, ${unpack("_keys")}) given (queue, tenant, key)
  where key is not null order by 1, 2, 3
  on conflict (queue, tenant, key) do update set check_at = 0 where false;
  _now := ${clock("_now")};

  for _job in select * from unnest(${GIVEN_JOBS.arrays}, ${unpack("_keys")}, ${unpack("_modes")}, ${unpack("_windows", "bigint")})
    as given (${GIVEN_JOBS.columns}, key, mode, span)
  loop
    select * into _held from ${names.dedup} where ${isKey};
    _is_held := coalesce(_held.held_until > _now, exists (select from ${names.job} where id = _held.job_id));
    if _job.mode = 'ignore' and _is_held then
      _ids := array_append(_ids, 'd' || _held.job_id);
      continue;
    end if;

    _id := null;
    -- A throttled job that ended before its time leaves that time to the next.
    if _held.held_until - _job.span > _now and not exists (select from ${names.job} where id = _held.job_id) then
      _held.held_until := _held.held_until - _job.span;
    end if;
    _run_at := greatest(coalesce(_job.run_at, _now + _job.delay, _now), case when _job.mode = 'throttle' then _held.held_until end);
    if _job.mode <> 'ignore' then
      update ${names.job} set payload = _job.payloads, headers = _job.headers, cost = _job.cost,
        expires_at = coalesce(_job.expires_at, _now + _job.lifetime), priority = coalesce(_job.priority, 0), run_at = ${due},
        state = ${choose(STATE.blocked, STATE.scheduled, STATE.ready)},
        position = ${choose(0, due, "-coalesce(_job.priority, 0)::bigint")}
      where id = _held.job_id and claim = 0 and order_key is not distinct from _job.order_key and not ${AWAITS_PARENTS}
      returning id into _id;
    end if;
    if _id is not null then
      _ids := array_append(_ids, 'r' || _id);
      continue when _job.mode = 'throttle';
    else
      _id := ${names.qualified("enqueue")}(_now, _job.queue, _job.payloads, _job.priority::text, null, _run_at::text,
        _job.lifetime::text, _job.expires_at::text, _job.tenant, _job.headers, _job.order_key, _job.cost::text);
      _ids := array_append(_ids, _id);
      continue when _job.key is null;
    end if;

    _until := greatest(_now, case when _job.mode = 'throttle' then _run_at end) + _job.span;
    update ${names.dedup} set job_id = _id::bigint, mode = _job.mode, span = _job.span, held_until = _until,
      check_at = coalesce(_until, _now + ${DEDUP_RECHECK})
    where ${isKey};
  end loop;
  return array_to_string(_ids, ',');
end $$;`;
}
