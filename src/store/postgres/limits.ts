import { PARTS_OF_A_WINDOW, STATE, WHOLE_QUEUE } from "../layout.js";
import type { Database } from "./database.js";
import { HELD_UNDER_FENCE } from "./fence.js";
import { queueLock } from "./keys.js";
import type { Names } from "./names.js";
import { clock, FIXED_PLANS } from "./routine.js";

/** A job's tenant, or `NO_TENANT`. */
export const LANE = "coalesce(tenant, chr(1))";

/** Whether the job of this rank fits in an `allowance`, where `total` is its cost and that of the jobs before it. */
export function fits(allowance: string, rank: string, total: string): string {
  return `(${rank} <= ${allowance}.room and (${total} <= ${allowance}.budget or (${rank} = 1 and ${allowance}.unused)))`;
}

function spentIn(names: Names, queue: string, tenant: string, now: string, per: string): string {
  return `${names.spending} where queue = ${queue} and tenant = ${tenant} and expires_at > ${now} and spent_at > ${now} - ${per}`;
}

export function limitRoutines(names: Names): string {
  const allowance = names.qualified("allowance");
  return `
create or replace function ${names.qualified("allow")}(_now bigint, _queue text, _name text, _limit jsonb, _running bigint,
  _max integer)
returns ${allowance} ${FIXED_PLANS} as $$
declare
  _per bigint := _limit #>> '{rate,per}';
  _spent bigint;
  _since bigint;
begin
  if _per is not null then
    select sum(cost), min(spent_at) into _spent, _since from ${spentIn(names, "_queue", "_name", "_now", "_per")};
  end if;
  return row(_name, greatest(0, least(_max, (_limit ->> 'concurrency')::integer - coalesce(_running, 0)))::integer,
    coalesce((_limit #>> '{rate,max}')::bigint - coalesce(_spent, 0), ${2 ** 52}), _spent is null, _per, _since + _per);
end $$;

-- Keeps the jobs that fit their lanes and the whole queue, in order, and records what they spend.
create or replace function ${names.qualified("spend")}(_at bigint, _queue text, _rows tid[], _max_bytes bigint,
  _whole ${allowance}, _lanes ${allowance}[])
returns tid[] ${FIXED_PLANS} set enable_hashjoin = on as $$
begin
  with given as (
    select given.*, job.* from unnest(_rows) with ordinality given (place, turn), lateral (
      select ${LANE} as name, coalesce(cost, 1) as cost, octet_length(payload) as bytes
      from ${names.job} where ctid = given.place offset 0
    ) job
  ), in_lane as (
    select *, row_number() over lane as rank, sum(cost) over lane as total from given
    window lane as (partition by name order by turn rows unbounded preceding)
  ), in_queue as (
    select place, turn, name, cost, lane.per, row_number() over queue as rank, sum(cost) over queue as total,
      sum(bytes) over queue - bytes as bytes_before
    from in_lane left join unnest(_lanes) lane using (name) where _lanes is null or ${fits("lane", "rank", "total")}
    window queue as (order by turn rows unbounded preceding)
  ), kept as (
    select * from in_queue where bytes_before < _max_bytes and ${fits("(_whole)", "rank", "total")}
  ), recorded as (
    insert into ${names.spending} as old (queue, tenant, expires_at, first_at, spent_at, cost)
    select _queue, name, _at - _at % part + part + per, _at, _at, cost from (
      select name, per, sum(cost) as cost from kept group by name, per
      union all select '${WHOLE_QUEUE}', (_whole).per, sum(cost) from kept
    ) spent, lateral (select (per - 1) / ${PARTS_OF_A_WINDOW} + 1 as part) parts where per is not null and cost > 0
    on conflict (queue, tenant, expires_at) do update
    set cost = old.cost + excluded.cost, first_at = least(old.first_at, excluded.first_at),
      spent_at = greatest(old.spent_at, excluded.spent_at)
  )
  select array_agg(place order by turn) into _rows from kept;
  return _rows;
end $$;

create or replace function ${names.qualified("refund")}(_ids bigint[], _claims bigint[], _times bigint[])
returns void ${FIXED_PLANS} as $$
declare
  _owed record;
  _part tid;
begin
  for _owed in select queue, scope, at, sum(coalesce(cost, 1)) as cost
    from unnest(_ids, _claims, _times) fence (id, claim, at), lateral (
      select queue, tenant, cost from ${names.job} job where ${HELD_UNDER_FENCE}
      offset 0 -- so that the fences lead the join, however few jobs there were when it was planned
    ) held, unnest(array['${WHOLE_QUEUE}', tenant]) scope
    where at is not null and scope is not null group by 1, 2, 3 order by 1
  loop
    perform pg_advisory_xact_lock(${queueLock(names, "_owed.queue")});
    update ${names.spending} set cost = cost - _owed.cost where ctid = (
      select ctid from ${names.spending} where queue = _owed.queue and tenant = _owed.scope and expires_at > _owed.at
        and _owed.at between first_at and spent_at limit 1
    ) returning ctid into _part;
    delete from ${names.spending} where ctid = _part and cost <= 0;
  end loop;
end $$;`;
}

export async function usage(
  db: Database,
  queue: string,
  tenant: string | null,
  per: number,
): Promise<{ running: number; spent: number }> {
  const spent = spentIn(db.names, "$2", `coalesce($3, '${WHOLE_QUEUE}')`, "now", "$4::bigint");
  const [row] = await db.read(
    `select (select count(*) from ${db.names.job} where queue = $2 and state = ${STATE.running}
        and ($3::text is null or tenant = $3)) as running,
      (select sum(cost) from ${spent}) as spent
    from (select ${clock("$1::bigint")} as now) clock`,
    [db.now(), queue, tenant, per],
  );
  return { running: Number(row!.running), spent: Number(row!.spent) };
}
