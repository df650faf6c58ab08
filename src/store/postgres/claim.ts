import { packClaimed, unpackClaimed } from "../sql-packing.js";
import { compareIds, STATE } from "../sql-rows.js";
import type { ClaimedJob, ClaimRequest } from "../store.js";
import type { Bookmarks } from "./bookmarks.js";
import type { Database } from "./database.js";
import type { Names } from "./names.js";
import { clock, FIXED_PLANS, placeholders } from "./routine.js";

/** `report` tells of the scan, and `jobs` holds what it took. */
export function claimRoutine(names: Names): string {
  const pagesRead = `pg_stat_get_xact_blocks_fetched('${names.qualified("job_order")}'::regclass)`;
  return `
create or replace function ${names.qualified("claim")}(_now bigint, _queue text, _max integer, _max_bytes bigint,
  _lease bigint, _worker text, _after_position bigint, _after_id bigint, out report text, out jobs text)
${FIXED_PLANS} as $$
declare
  _began timestamptz := clock_timestamp();
  _pages bigint := ${pagesRead};
  _rows tid[];
  _bytes bigint;
  _last text[];
begin
  _now := ${clock("_now")};
  select array_agg(ctid), sum(octet_length(payload)) into _rows, _bytes from (
    select ctid, payload from ${names.job}
    where queue = _queue and state = ${STATE.ready} and (position, id) > (_after_position, _after_id)
    order by position, id limit _max for update skip locked
  ) locked;
  if _bytes > _max_bytes then
    select array_agg(ctid) into _rows from (
      select ctid, sum(octet_length(payload)) over (order by position, id) - octet_length(payload) as bytes_before
      from ${names.job} where ctid = any(_rows)
    ) weighed where bytes_before < _max_bytes;
  end if;
  select array[position::text, id::text] into _last from ${names.job} where ctid = _rows[cardinality(_rows)];

  report := json_build_object('now', _now, 'last', _last, 'pages', ${pagesRead} - _pages,
    'ms', extract(epoch from clock_timestamp() - _began) * 1000);

  with taken as (
    update ${names.job} set state = ${STATE.running}, position = _now + _lease, claim = claim + 1, worker = _worker,
      started_at = case when crashes = 0 or _worker is null then _now end
    where ctid = any(_rows)
    returning ${packClaimed("chr")} as packed
  )
  select string_agg(packed, chr(30)) into jobs from taken;
end $$;`;
}

export async function claim(
  db: Database,
  bookmarks: Bookmarks,
  { queue, max, maxBytes, lease, worker }: ClaimRequest,
): Promise<{ now: number; jobs: ClaimedJob[] }> {
  const start = bookmarks.startOf(queue);
  const params = [db.now(), queue, max, maxBytes, lease, worker, ...start];
  const [row] = await db.write(`select * from ${db.names.qualified("claim")}(${placeholders(8)})`, params);
  const { now, last, pages, ms } = JSON.parse(row!.report as string);
  const jobs = unpackClaimed(row!.jobs).sort((a, b) => b.priority - a.priority || compareIds(a.id, b.id));
  bookmarks.record(queue, { start, last, pages, ms, found: jobs.length, wanted: max });
  return { now, jobs };
}
