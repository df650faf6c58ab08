import { STATE, toClaimedJob } from "../sql-rows.js";
import type { ClaimedJob, ClaimRequest } from "../store.js";
import type { Bookmarks } from "./bookmarks.js";
import type { Database } from "./database.js";
import type { Names } from "./names.js";
import { clock, FIXED_PLANS, placeholders } from "./routine.js";

/** Its first row reports on the scan, and the others are the jobs in order. */
export function claimRoutine(names: Names): string {
  const pagesRead = `pg_stat_get_xact_blocks_fetched('${names.qualified("job_order")}'::regclass)`;
  return `
create or replace function ${names.qualified("claim")}(_now bigint, _queue text, _max integer, _max_bytes bigint,
  _lease bigint, _worker text, _after_position bigint, _after_id bigint)
returns table (report text, id text, claim bigint, attempts bigint, crashes integer, expires_at bigint,
  tenant text, headers text, errors text, payload text) ${FIXED_PLANS} as $$
#variable_conflict use_column
declare
  _began timestamptz := clock_timestamp();
  _pages bigint := ${pagesRead};
  _rows tid[];
  _last bigint[];
begin
  _now := ${clock("_now")};
  select array_agg(ctid), max(array[position, id]) into _rows, _last from (
    select ctid, position, id, sum(bytes) over (rows unbounded preceding) - bytes as bytes_before from (
      select ctid, position, id, octet_length(payload) as bytes from ${names.job}
      where queue = _queue and state = ${STATE.ready} and (position, id) > (_after_position, _after_id)
      order by position, id limit _max for update skip locked
    ) locked
  ) weighed where bytes_before < _max_bytes;

  report := json_build_object('now', _now, 'last', _last::text[], 'pages', ${pagesRead} - _pages,
    'ms', extract(epoch from clock_timestamp() - _began) * 1000);
  return next;

  return query with taken as (
    update ${names.job} set state = ${STATE.running}, position = _now + _lease, claim = claim + 1, worker = _worker,
      started_at = case when crashes = 0 or _worker is null then _now end
    where ctid = any(_rows)
    returning id, priority, claim, attempts, crashes, expires_at, tenant, headers, errors, payload
  )
  select null::text, id::text, claim, attempts, crashes, expires_at, tenant::text collate "default", headers, errors, payload
  from taken order by priority desc, taken.id;
end $$;`;
}

export async function claim(
  db: Database,
  bookmarks: Bookmarks,
  { queue, max, maxBytes, lease, worker }: ClaimRequest,
): Promise<{ now: number; jobs: ClaimedJob[] }> {
  const start = bookmarks.startOf(queue);
  const params = [db.now(), queue, max, maxBytes, lease, worker, ...start];
  const [head, ...rows] = await db.write(`select * from ${db.names.qualified("claim")}(${placeholders(8)})`, params);
  const { now, last, pages, ms } = JSON.parse(head!.report as string);
  bookmarks.record(queue, { start, last, pages, ms, found: rows.length, wanted: max });
  return { now, jobs: rows.map(toClaimedJob) };
}
