import { LANES_COMPARED, STATE } from "../layout.js";
import { IN_LANE, LANE_SHIFT, OUTSIDE_LANES, SORT_CHUNK } from "../sql-lanes.js";
import { fits, LANE } from "./limits.js";
import type { Names } from "./names.js";
import { FIXED_PLANS, INDEX_ORDER_PLANS } from "./routine.js";

export function laneRoutines(names: Names): string {
  const allowance = names.qualified("allowance");
  const jobsOf = (lane: string): string =>
    `from ${names.job} where queue = _queue and ${IN_LANE} and ${LANE} = ${lane} order by priority desc, id`;
  return `
-- True if jobs may be left outside their lanes.
create or replace function ${names.qualified("sort_into_lanes")}(_queue text) returns boolean ${FIXED_PLANS} as $$
declare
  _count integer;
begin
  update ${names.job} set position = position - ${LANE_SHIFT} where ctid = any(array(
    select ctid from ${names.job} where queue = _queue and ${OUTSIDE_LANES}
    order by position, id limit ${SORT_CHUNK} for update skip locked));
  get diagnostics _count = row_count;
  return _count = ${SORT_CHUNK};
end $$;

-- The lanes that can give a job, once round from the one after the lane that was served last.
create or replace function ${names.qualified("find_lanes")}(_now bigint, _queue text, _max integer, _rules jsonb,
  out lanes ${allowance}[], out retry_at bigint)
${INDEX_ORDER_PLANS} as $$
declare
  _wanted integer := case when (_rules -> 'fair')::boolean then _max else greatest(_max, ${LANES_COMPARED}) end;
  _named jsonb := _rules -> 'named';
  _others jsonb := _rules -> 'others';
  _last text collate "C" := coalesce((select last_lane from ${names.turn} where queue = _queue), '');
  _name text collate "C" := _last;
  _wrapped boolean := false;
  _running jsonb;
  _limit jsonb;
  _cost integer;
  _lane ${allowance};
begin
  lanes := '{}';
  while cardinality(lanes) < _wanted loop
    select ${LANE}, coalesce(cost, 1) into _name, _cost from ${names.job}
    where queue = _queue and ${IN_LANE} and ${LANE} > _name order by ${LANE}, priority desc, id limit 1;
    exit when _wrapped and (not found or _name > _last);
    if not found then
      _wrapped := true;
      _name := '';
      continue;
    end if;

    _limit := coalesce(_named -> _name, _others);
    if _running is null and (_limit ->> 'concurrency')::integer > 0 then
      select coalesce(jsonb_object_agg(tenant, count), '{}') into _running from (
        select tenant, count(*) from ${names.job}
        where queue = _queue and state = ${STATE.running} and tenant is not null group by tenant
      ) counted;
    end if;
    _lane := ${names.qualified("allow")}(_now, _queue, _name, _limit, (_running ->> _name)::bigint, _max);
    if ${fits("_lane", "1", "_cost")} then
      lanes := array_append(lanes, _lane);
    elsif _lane.room > 0 then
      retry_at := least(retry_at, _lane.frees_at);
    end if;
  end loop;
end $$;

-- Each lane gives an even share at first. One whose whole share is chosen may have more to give, and is read further.
create or replace function ${names.qualified("read_lanes")}(_queue text, _max integer, _fair boolean, _lanes ${allowance}[],
  out places tid[], out bytes bigint)
${INDEX_ORDER_PLANS} as $$
declare
  _shares integer[] := array_fill(_max / cardinality(_lanes) + 2, array[cardinality(_lanes)]);
  _spent integer[];
  _turn integer;
begin
  -- With no rate to count and no other lane to compare, jobs need no ranks.
  if cardinality(_lanes) = 1 and (_lanes[1]).per is null then
    select array_agg(ctid), sum(octet_length(payload)) into places, bytes from (
      select ctid, payload ${jobsOf("(_lanes[1]).name")} limit (_lanes[1]).room for update skip locked
    ) locked;
    return;
  end if;
  loop
    select array_agg(place), sum(size), array_agg(turn) filter (where rank = _shares[turn] and rank < room)
    into places, bytes, _spent from (
      select job.place, job.size, job.rank, lane.ordinality as turn, lane.room from unnest(_lanes) with ordinality lane, lateral (
        select *, row_number() over () as rank, sum(cost) over (rows unbounded preceding) as total from (
          select ctid as place, id, position, coalesce(cost, 1) as cost, octet_length(payload) as size
          ${jobsOf("lane.name")}
          limit least(lane.room, _shares[lane.ordinality]) for update skip locked
        ) locked
      ) job where ${fits("lane", "job.rank", "job.total")}
      order by case when _fair then job.rank else job.position end, case when _fair then lane.ordinality else job.id end
      limit _max
    ) chosen;
    exit when _spent is null;
    foreach _turn in array _spent loop
      _shares[_turn] := _shares[_turn] * 4;
    end loop;
  end loop;
end $$;`;
}
