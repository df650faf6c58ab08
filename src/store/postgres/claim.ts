import { inOrder } from "../batches.js";
import { LANES_COMPARED, STATE, WHOLE_QUEUE } from "../layout.js";
import { LANE_EDGE, OUTSIDE_LANES } from "../sql-lanes.js";
import { packClaimed, unpackClaimed } from "../sql-packing.js";
import type { ClaimRequest, ClaimResult } from "../store.js";
import type { Bookmarks } from "./bookmarks.js";
import type { Database } from "./database.js";
import { markTurn, queueLock } from "./keys.js";
import { LANE } from "./limits.js";
import type { Names } from "./names.js";
import { clock, FIXED_PLANS, placeholders } from "./routine.js";

/** `report` tells of the scan, and `jobs` holds what it took. */
export function claimRoutine(names: Names): string {
  const call = (name: string): string => names.qualified(name);
  const readLanes = `select * into _rows, _bytes from ${call("read_lanes")}(_queue, _max, _fair, _lanes)`;
  const pagesRead = `pg_stat_get_xact_blocks_fetched('${names.qualified("job_order")}'::regclass)`;
  return `
create or replace function ${call("claim")}(_now bigint, _queue text, _version bigint, _max integer, _max_bytes bigint,
  _lease bigint, _worker text, _per_key integer, _starts_within bigint, _flow jsonb, _dry_run boolean,
  _timed boolean, _after_position bigint, _after_id bigint, out report text, out jobs text)
${FIXED_PLANS} as $$
declare
  _rules jsonb := nullif(_flow -> 'lanes', 'null');
  _fair boolean := _rules -> 'fair' = 'true';
  _stale boolean;
  _noted boolean;
  _scheduled boolean;
  _unfinished boolean := false;
  _whole ${call("allowance")};
  _lanes ${call("allowance")}[];
  _retry_at bigint;
  _began timestamptz;
  _pages bigint;
  _scan json;
  _rows tid[];
  _bytes bigint;
  _first bigint;
  _order text[];
begin
  select coalesce((select version from ${names.record} where kind = 'queue' and name = _queue), 0) <> _version,
    exists (select from ${names.keyNote} where queue = _queue) into _stale, _noted;
  if not _stale and (_noted or _flow is not null) then
    perform pg_advisory_xact_lock(${queueLock(names, "_queue")});
  end if;
  _now := ${clock("_now")};
  if _stale then
    report := json_build_object('now', _now, 'stale', true);
    return;
  end if;
  if _noted then
    select * into _scheduled, _unfinished from ${call("admit_noted")}(_now, _queue);
  end if;
  if _flow is not null or _per_key > 1 then
    _whole := ${call("allow")}(_now, _queue, '${WHOLE_QUEUE}', _flow -> 'limit', case when _flow #> '{limit,concurrency}' > '0' then
      (select count(*) from ${names.job} where queue = _queue and state = ${STATE.running}) end, _max);
    _max := least(_whole.room, greatest(_whole.budget, 1));
  end if;

  if _rules is not null then
    -- A tenant whose jobs are not in its lane yet would miss its turn.
    if ${call("sort_into_lanes")}(_queue) then
      _unfinished := true;
      _max := case when _fair then 0 else _max end;
    end if;
    if _max > 0 then
      select * into _lanes, _retry_at from ${call("find_lanes")}(_now, _queue, _max, _rules);
    end if;
    if cardinality(_lanes) > 0 then
      ${readLanes};
      -- Open transactions have locked the jobs of the tenants whose turn it is.
      if _rows is null and cardinality(_lanes) = _max then
        select * into _lanes, _retry_at from ${call("find_lanes")}(_now, _queue, _max + ${LANES_COMPARED}, _rules);
        if cardinality(_lanes) > 0 then
          ${readLanes};
        end if;
      end if;
    end if;
  else
    _began := clock_timestamp();
    _pages := ${pagesRead};
    select array_agg(ctid), sum(octet_length(payload)), min(position) into _rows, _bytes, _first from (
      select ctid, position, payload from ${names.job}
      where queue = _queue and state = ${STATE.ready} and (position, id) > (_after_position, _after_id)
      order by position, id limit _max for update skip locked
    ) locked;
    -- Jobs stay in their lanes after the rule that put them there has gone.
    if _first < ${LANE_EDGE} then
      select array_agg(ctid), sum(octet_length(payload)) into _rows, _bytes from (
        select ctid, payload from ${names.job} where ctid = any(_rows || array(
          select ctid from ${names.job} where queue = _queue and ${OUTSIDE_LANES}
          order by position, id limit _max for update skip locked))
        order by priority desc, id limit _max
      ) merged;
    end if;
  end if;

  if _dry_run then
    report := json_build_object('now', _now, 'scheduled', _scheduled,
      'unfinished', _unfinished or (_rows is not null and coalesce(_whole.budget > 0, true)));
    return;
  end if;
  if _rows is not null and _per_key > 1 then
    _rows := ${call("with_followers")}(_now, _queue, _rows, _per_key, _max);
  end if;
  if _rows is not null and (_per_key > 1 or _bytes > _max_bytes or _flow @? '$.**.rate') then
    _rows := ${call("spend")}(_now + _starts_within, _queue, _rows, _max_bytes,
      case when _whole.name is null then ${call("allow")}(_now, _queue, '${WHOLE_QUEUE}', null, 0, _max) else _whole end, _lanes);
    _retry_at := least(_retry_at, case when _rows is null then _whole.frees_at end);
  end if;
  if _rows is not null and _flow is not null then
    ${markTurn(
      names,
      "_queue",
      `case when _fair then (select ${LANE} from ${names.job} where ctid = _rows[cardinality(_rows)])
      else (_lanes[cardinality(_lanes)]).name end`,
    )};
  end if;
  if _fair or _per_key > 1 then
    _order := array(select (select id from ${names.job} where ctid = place) from unnest(_rows) place);
  end if;
  if _began is not null then
    _scan := json_build_object('pages', ${pagesRead} - _pages, 'ms', extract(epoch from clock_timestamp() - _began) * 1000,
      'last', (select array[position::text, id::text] from ${names.job}
        where ctid = _rows[cardinality(_rows)] and state + 0 = ${STATE.ready}));
  end if;
  report := json_build_object('now', _now, 'scheduled', _scheduled, 'unfinished', _unfinished, 'retryAt', _retry_at,
    'order', _order, 'scan', _scan);

  with taken as (
    update ${names.job} set state = ${STATE.running}, position = _now + _lease, claim = claim + 1, worker = _worker,
      started_at = case when crashes = 0 or _worker is null then _now end
    where ctid = any(_rows)
    returning ${packClaimed("chr", "_timed")} as packed
  )
  select string_agg(packed, chr(30)) into jobs from taken;
end $$;`;
}

/** `scheduled` says that a job of an order key now waits for its time. */
export async function claim(
  db: Database,
  bookmarks: Bookmarks,
  request: ClaimRequest,
): Promise<ClaimResult & { scheduled: boolean }> {
  const {
    queue,
    version,
    max,
    maxBytes,
    lease,
    worker,
    perKey,
    startsWithin,
    flow,
    dryRun = false,
    timed = false,
  } = request;
  const start = bookmarks.startOf(queue);
  const rules = flow && JSON.stringify(flow);
  const wish = [max, maxBytes, lease, worker, perKey, startsWithin, rules, dryRun, timed];
  const params = [db.now(), queue, version, ...wish, ...start];
  const [row] = await db.write(`select * from ${db.names.qualified("claim")}(${placeholders(params.length)})`, params);
  const report = JSON.parse(row!.report as string);
  const { now, stale = false, unfinished = false, retryAt = null, scheduled, order, scan } = report;
  const jobs = inOrder(unpackClaimed(row!.jobs), order);
  if (scan) bookmarks.record(queue, { ...scan, start, found: jobs.length, wanted: max });
  return { now, jobs, stale, unfinished, retryAt, scheduled };
}
