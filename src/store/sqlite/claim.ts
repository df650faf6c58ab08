import { STATE } from "../layout.js";
import { LANE_EDGE } from "../sql-lanes.js";
import { packClaimed, unpackClaimed } from "../sql-packing.js";
import type { ClaimedJob, ClaimRequest, ClaimResult } from "../store.js";
import { firstOf, type Selection } from "./candidates.js";
import { choose } from "./choose.js";
import type { Step } from "./database.js";

export function claim(step: Step, request: ClaimRequest): ClaimResult {
  const { sql, names, now } = step;
  const { queue, flow, perKey } = request;
  const result: ClaimResult = { now, jobs: [], stale: false, unfinished: false, retryAt: null };
  const ready = `from ${names.job} where queue = ? and state = ${STATE.ready} order by position, id`;
  const [found] = sql.query(
    `select (select version from ${names.record} where kind = 'queue' and name = ?) as version,
      (select position ${ready} limit 1) as first`,
    ...[queue, queue],
  );
  if ((found!.version ?? 0) !== request.version) return { ...result, stale: true };
  if (found!.first === null) return result;

  if (flow || perKey > 1 || request.dryRun || (found!.first as number) < LANE_EDGE) {
    const { chosen, ...rest } = choose(step, request);
    return { ...result, ...rest, jobs: chosen ? take(step, request, chosen) : [] };
  }
  return { ...result, jobs: take(step, request, firstOf(step, [ready, queue], request.max, request.maxBytes)) };
}

function take(
  { sql, names, now }: Step,
  { lease, worker, timed = false }: ClaimRequest,
  [from, ...params]: Selection,
): ClaimedJob[] {
  const [row] = sql.query(
    `select group_concat(${packClaimed("char", String(timed))}, char(30)) as jobs from (
      select id, claim + 1 as claim, priority, attempts, crashes, expires_at, tenant, order_key, headers, errors, steps,
        run_at, payload ${from})`,
    ...params,
  );
  // "or fail" saves a journal of the statement's own. The whole transaction is undone if it fails.
  sql.query(
    `update or fail ${names.job} set state = ${STATE.running}, position = ?, claim = claim + 1, worker = ?,
      started_at = iif(crashes = 0 or ?, ?, null)
    where id in (select id ${from})`,
    ...[now + lease, worker, Number(worker === null), now, ...params],
  );
  return unpackClaimed(row!.jobs);
}
