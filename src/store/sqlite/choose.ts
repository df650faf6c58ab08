import { firstRetry } from "../allowance.js";
import { AHEAD, AWAITING, IN_LINE, STATE, WHOLE_QUEUE } from "../layout.js";
import { LANE_EDGE } from "../sql-lanes.js";
import type { ClaimRequest } from "../store.js";
import { type Candidate, candidates, compareCandidates, firstOf, type Selection } from "./candidates.js";
import type { Step } from "./database.js";
import { lineOf } from "./keys.js";
import { findLanes, type Lane, nextJobs, saveTurn, sortIntoLanes } from "./lanes.js";
import { allowanceOf, countRunning, saveSpending } from "./limits.js";

export interface Choice {
  chosen?: Selection;
  unfinished: boolean;
  retryAt: number | null;
}

/** Chooses the jobs of a claim under the queue's rules, one by one, and records what they spend. */
export function choose(step: Step, request: ClaimRequest): Choice {
  const { queue, flow, perKey, startsWithin } = request;
  const rules = flow?.lanes;
  const unfinished = rules ? sortIntoLanes(step, queue) : false;
  const whole = allowanceOf(step, queue, WHOLE_QUEUE, flow?.limit ?? {}, () => countRunning(step, queue, null));
  const max = Math.min(request.max, whole.room);
  // A tenant whose jobs are not in its lane yet would miss its turn.
  if (max === 0 || (unfinished && rules?.fair)) return { unfinished, retryAt: null };

  const { seen, open } = rules ? findLanes(step, queue, rules, max) : { seen: [], open: [] };
  const only = open.length === 1 ? open[0] : undefined;
  // With no rate to count and no other lane to compare, jobs need not be looked at one by one.
  if (only && perKey === 1 && !request.dryRun && !whole.rate && !only.allowance.rate) {
    saveTurn(step, queue, only);
    const chosen = firstOf(step, only.jobs, Math.min(max, only.allowance.room), request.maxBytes);
    return { chosen, unfinished, retryAt: firstRetry(seen.map((lane) => lane.allowance)) };
  }

  const ids: string[] = [];
  let bytes = 0;
  let served: Lane | undefined;
  const take = ([id, , cost, size]: Candidate, lane: Lane | undefined): boolean => {
    if (ids.length === max || bytes >= request.maxBytes) return false;
    if (lane?.allowance.allows(cost) === false || !whole.allows(cost)) return false;
    whole.take(cost);
    lane?.allowance.take(cost);
    bytes += size;
    served = lane;
    return ids.push(id) > 0;
  };
  for (const [job, lane] of rules ? nextJobs(open, rules.fair, max) : firstJobs(step, queue, max)) {
    if (!take(job, lane)) break;
    if (perKey > 1)
      followers(step, queue, job, Math.min(perKey - 1, max - ids.length)).every((next) => take(next, lane));
  }

  const allowances = [whole, ...seen.map((lane) => lane.allowance)];
  if (request.dryRun) return { unfinished: unfinished || ids.length > 0, retryAt: firstRetry(allowances) };
  if (served) saveTurn(step, queue, rules?.fair ? served : open.at(-1)!);
  for (const allowance of allowances) saveSpending(step, queue, allowance, startsWithin);
  const { sql, names } = step;
  if (perKey > 1) {
    const listed = "id in (select value from json_each(?))";
    sql.change(`update ${names.job} set line = ${AHEAD} where ${listed} and +line = ${IN_LINE}`, `[${ids}]`);
  }
  const from = `from (select value as chosen from json_each(?)) cross join ${names.job} where id = chosen`;
  return { chosen: ids.length === 0 ? undefined : [from, `[${ids}]`], unfinished, retryAt: firstRetry(allowances) };
}

/** Jobs stay in their lanes after the rule that put them there has gone, so both kinds are read. */
function firstJobs(step: Step, queue: string, max: number): [Candidate, Lane?][] {
  const read = (side: string): Candidate[] =>
    candidates(
      step,
      `from ${step.names.job} indexed by ${step.names.quoted("job_order")}
      where queue = ? and state = ${STATE.ready} and position ${side} ${LANE_EDGE} order by position, id limit ?`,
      ...[queue, max],
    );
  return [...read("<"), ...read(">")].sort(compareCandidates).map((job) => [job]);
}

/** The line behind `head`, up to the first job that is dead, not free, or another tenant's. */
function followers(step: Step, queue: string, [head, , , , key, tenant]: Candidate, limit: number): Candidate[] {
  if (key === null || limit === 0) return [];
  const rows = step.sql.query(
    `select cast(id as text) as job, priority, coalesce(cost, 1) as cost, octet_length(payload) as bytes,
      state = ${STATE.blocked} and position <> ${AWAITING} and run_at <= ? and tenant is ? as may_follow
    ${lineOf(step.names, "?", "?")} and line = ${IN_LINE} and id <> ? order by id limit ?`,
    ...[step.now, tenant, queue, key, head, limit],
  );
  const end = rows.findIndex((row) => !row.may_follow);
  const following = end < 0 ? rows : rows.slice(0, end);
  return following.map(({ job, priority, cost, bytes }) => [job, priority, cost, bytes, key, tenant] as Candidate);
}
