import type { Row } from "../../model/job.js";
import { inOrder } from "../batches.js";
import { AHEAD, STATE } from "../layout.js";
import { toClaimedJob } from "../sql-rows.js";
import type { ClaimRequest, ClaimResult } from "../store.js";
import { type Candidate, inQueueOrder, lockFirstReady } from "./candidates.js";
import { choose } from "./choose.js";
import { admitNoted, lockQueue } from "./keys.js";
import { idList, literal } from "./sql.js";
import type { Step } from "./step.js";

export const CLAIMED = `cast(id as char) as id, claim + 1 as claim, priority, attempts, crashes, run_at, expires_at, tenant,
  order_key, headers, errors, steps, payload`;

export async function claim(step: Step, request: ClaimRequest): Promise<ClaimResult> {
  const { names, db } = step;
  const { queue, max } = request;
  // Claims under rules take turns. A plain one locks its jobs in its first message.
  const hasRules = request.flow !== null || request.perKey > 1 || request.dryRun;
  if (hasRules) lockQueue(step, queue);
  const name = literal(queue);
  const [[found], ...first] = (await step.all([
    `select ${db.now()} as now, (select version from ${names.record} where kind = 'queue' and name = ${name}) as version,
      (select last_lane from ${names.turn} where queue = ${name}) as last_lane,
      exists (select 1 from ${names.keyNote} where queue = ${name}) as has_notes`,
    ...(hasRules ? [] : lockFirstReady(names, queue, max)),
  ])) as [[Row], ...Row[][]];
  const now = Number(found.now);
  const result: ClaimResult = { now, jobs: [], stale: false, unfinished: false, retryAt: null };
  if (Number(found.version ?? 0) !== request.version) return { ...result, stale: true };

  if (found.has_notes) {
    lockQueue(step, queue);
    result.unfinished = await admitNoted(step, queue);
  }
  const { ids, retryAt } =
    hasRules || found.has_notes
      ? await choose(step, request, now, found.last_lane as string | null)
      : { ids: withinLimits(inQueueOrder(first), request), retryAt: null };
  if (request.dryRun || ids.length === 0)
    return { ...result, retryAt, unfinished: result.unfinished || ids.length > 0 };

  const chosen = `where id in ${idList(ids)}`;
  const rows = await step.one(`select ${CLAIMED} from ${names.jobBy("primary")} ${chosen}`);
  const startedAt = request.worker === null ? now : `if(crashes = 0, ${now}, null)`;
  step.defer(`update ${names.jobBy("primary")} set state = ${STATE.running}, position = ${now + request.lease},
    claim = claim + 1, worker = ${literal(request.worker)}, started_at = ${startedAt}, padding = null,
    line = if(line is null, null, ${AHEAD}) ${chosen}`);
  return { ...result, retryAt, jobs: inOrder(rows.map(toClaimedJob), ids) };
}

function withinLimits(jobs: Candidate[], { max, maxBytes }: ClaimRequest): string[] {
  const ids: string[] = [];
  let bytes = 0;
  for (const { id, size } of jobs) {
    if (ids.length === max || bytes >= maxBytes) break;
    ids.push(id);
    bytes += size;
  }
  return ids;
}
