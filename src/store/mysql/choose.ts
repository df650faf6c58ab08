import { firstRetry } from "../allowance.js";
import { AWAITING, IN_LINE, STATE } from "../layout.js";
import type { ClaimRequest } from "../store.js";
import { CANDIDATE, type Candidate, inQueueOrder, lockFirstReady, toCandidates } from "./candidates.js";
import { lineOf } from "./keys.js";
import { findLanes, type Lane, nextJobs } from "./lanes.js";
import { Allowances } from "./limits.js";
import { literal, SKIP_LOCKED } from "./sql.js";
import type { Step } from "./step.js";

/** Chooses and locks the jobs of a claim under the queue's rules, and records what they spend. It has the queue's lock. */
export async function choose(
  step: Step,
  request: ClaimRequest,
  now: number,
  lastLane: string | null,
): Promise<{ ids: string[]; retryAt: number | null }> {
  const { queue, flow, perKey } = request;
  const rules = flow?.lanes;
  const allowances = new Allowances(step, queue, now);
  const whole = await allowances.ofQueue(flow?.limit ?? {});
  const max = Math.min(request.max, whole.room);
  if (max === 0) return { ids: [], retryAt: null };

  const ids: string[] = [];
  let bytes = 0;
  let served: Lane | undefined;
  const take = ({ id, cost, size }: Candidate, lane: Lane | undefined): boolean => {
    if (ids.length === max || bytes >= request.maxBytes) return false;
    if (lane?.allowance.allows(cost ?? 1) === false || !whole.allows(cost ?? 1)) return false;
    whole.take(cost ?? 1);
    lane?.allowance.take(cost ?? 1);
    bytes += size;
    served = lane;
    return ids.push(id) > 0;
  };
  const open = rules ? await findLanes(step, allowances, { queue, rules, last: lastLane, max }) : [];
  const offers = rules
    ? nextJobs(step, open, rules.fair, max)
    : inQueueOrder(await step.all(lockFirstReady(step.names, queue, max))).map((job): [Candidate, Lane?] => [job]);
  for await (const [job, lane] of offers) {
    if (!take(job, lane)) break;
    const room = Math.min(perKey - 1, max - ids.length);
    if (room > 0 && job.order_key !== null)
      (await followers(step, queue, job, room, now)).every((next) => take(next, lane));
    if (ids.length === max) break;
  }

  if (!request.dryRun) {
    allowances.save(request.startsWithin);
    const turn = served && (rules?.fair ? served : open.at(-1));
    if (turn)
      step.defer(`update ${step.names.turn} set last_lane = ${literal(turn.name)} where queue = ${literal(queue)}`);
  }
  return { ids, retryAt: firstRetry(allowances.all) };
}

/** The line behind `head`, up to the first job that is dead, not free, locked, or another tenant's. */
async function followers(step: Step, queue: string, head: Candidate, limit: number, now: number): Promise<Candidate[]> {
  const mayFollow = `state = ${STATE.blocked} and position <> ${AWAITING} and run_at <= ${now} and tenant <=> ${literal(head.tenant)}`;
  const select = `select ${CANDIDATE}, ${mayFollow} as may_follow ${lineOf(step.names, queue, head.order_key!)}
    and line = ${IN_LINE} order by job.id limit ${limit}`;
  const [locked, line] = await step.all([`${select} ${SKIP_LOCKED}`, select]);
  const end = locked!.findIndex((row, at) => !row.may_follow || row.id !== line![at]?.id);
  return toCandidates(end < 0 ? locked! : locked!.slice(0, end));
}
