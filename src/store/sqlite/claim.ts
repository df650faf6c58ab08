import { packClaimed, unpackClaimed } from "../sql-packing.js";
import { STATE } from "../sql-rows.js";
import type { ClaimedJob, ClaimRequest } from "../store.js";
import type { Step } from "./database.js";

export function claim({ sql, names, now }: Step, request: ClaimRequest): { now: number; jobs: ClaimedJob[] } {
  const { queue, max, maxBytes, lease, worker } = request;
  const ready = `from ${names.job} where queue = ? and state = ${STATE.ready} order by position, id limit ?`;

  // octet_length reads a row's header only, so large payloads that do not fit are never loaded.
  const sizes = sql.query(
    `select json_group_array(bytes) as sizes from (select octet_length(payload) as bytes ${ready})`,
    queue,
    max,
  );
  let count = 0;
  let bytes = 0;
  for (const size of JSON.parse(sizes[0]!.sizes as string) as number[]) {
    if (bytes >= maxBytes) break;
    bytes += size;
    count++;
  }
  if (count === 0) return { now, jobs: [] };

  const [row] = sql.query(
    `select group_concat(${packClaimed("char")}, char(30)) as jobs from (
      select id, claim + 1 as claim, priority, attempts, crashes, expires_at, tenant, headers, errors, payload ${ready})`,
    queue,
    count,
  );
  // "or fail" saves a journal of the statement's own. The whole transaction is undone if it fails.
  sql.query(
    `update or fail ${names.job} set state = ${STATE.running}, position = ?, claim = claim + 1, worker = ?,
      started_at = iif(crashes = 0 or ?, ?, null)
    where id in (select id ${ready})`,
    ...[now + lease, worker, Number(worker === null), now, queue, count],
  );
  return { now, jobs: unpackClaimed(row!.jobs) };
}
