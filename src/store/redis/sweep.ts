import { groupBy } from "../batches.js";
import { STATE } from "../layout.js";
import type { SeizedJob, SweepRequest, SweepResult } from "../store.js";
import type { Database } from "./database.js";
import { CHANGES } from "./lua/changes.js";
import { CLAIMED_TEXTS, type Packed, unpackJobs } from "./packing.js";
import { lua, Script } from "./script.js";

const SWEEP = new Script<
  [now: number, ready: string[], seized: Packed, nextDueAt: number | null, unresolved: 1 | null]
>(
  "changes",
  lua(CHANGES)`
local function dueIn(names, queues, limit)
  local ids = {}
  for _, name in ipairs(names) do
    for _, queue in ipairs(queues) do
      append(ids, call('ZRANGEBYSCORE', key(name, queue), '-inf', int(now), 'LIMIT', 0, limit - #ids))
    end
  end
  return loadJobs(ids)
end

local function main(request)
  local queues = request.queues
  local promote = changer(function(job) return { state = READY, position = -job.priority } end)
  for _, id in ipairs(dueIn({ 'scheduled' }, queues, request.maxPromoted)) do promote(id) end

  local overdue = dueIn({ 'running', 'expiry' }, queues, request.maxSeized)
  local seized = packJobs(overdue, ${CLAIMED_TEXTS})
  local seize = changer(function(job) return { state = RUNNING, position = now + request.lease, claim = job.claim + 1 } end)
  for _, id in ipairs(overdue) do seize(id) end
  flush()

  local ready, nextDueAt = {}, math.huge
  for _, queue in ipairs(queues) do
    if exists(key('lanes', queue)) then ready[#ready + 1] = queue end
    for _, name in ipairs({ 'scheduled', 'running', 'expiry' }) do
      nextDueAt = math.min(nextDueAt, tonumber(call('ZRANGE', key(name, queue), 0, 0, 'WITHSCORES')[2] or '') or math.huge)
    end
  end
  return { now, ready, seized, nextDueAt <= now + request.horizon and nextDueAt, hasTasks() }
end`,
);

/** A partition that fails holds up no other. Its queues count as ready, so that their claims report the failure. */
export async function sweep(db: Database, request: SweepRequest, isResolving: boolean): Promise<SweepResult> {
  const queuesIn = groupBy(request.queues, db.partitions.ofQueue);
  const replies = await Promise.allSettled(
    db.partitions.all.map((partition) =>
      db.run(SWEEP, partition, { ...request, queues: queuesIn.get(partition) ?? [] }),
    ),
  );
  if (replies.every(({ status }) => status === "rejected")) throw (replies[0] as PromiseRejectedResult).reason;

  const result: SweepResult = { now: 0, ready: [], seized: [], nextDueAt: null, unresolved: isResolving };
  let wait = Infinity;
  for (const [partition, reply] of replies.entries()) {
    if (reply.status === "rejected") {
      result.ready.push(...(queuesIn.get(partition) ?? []));
      continue;
    }
    const [now, ready, seized, nextDueAt, unresolved] = reply.value;
    result.now ||= now;
    result.ready.push(...ready);
    result.seized.push(...toSeized(seized));
    result.unresolved ||= unresolved === 1;
    // Each node has its own clock.
    if (nextDueAt !== null) wait = Math.min(wait, nextDueAt - now);
  }
  return { ...result, nextDueAt: wait === Infinity ? null : result.now + wait };
}

/** They were packed as they were before. */
function toSeized(packed: Packed): SeizedJob[] {
  return unpackJobs(packed, (job, { queue, state, startedAt, worker }) => ({
    ...job,
    claim: job.claim + 1,
    queue,
    wasRunning: state === STATE.running,
    started: startedAt !== null,
    worker,
  }));
}
