import { groupBy } from "../batches.js";
import { STATE } from "../layout.js";
import type { SeizedJob, SweepRequest, SweepResult } from "../store.js";
import type { Database } from "./database.js";
import { CHANGES } from "./lua/changes.js";
import { CLAIMED_TEXTS, type Packed, unpackJobs } from "./packing.js";
import { Rounds } from "./rounds.js";
import { lua, Script } from "./script.js";

type Reply = [now: number, ready: string[], seized: Packed, nextDueAt: number | null, unresolved: 1 | null];

const SWEEP = new Script<Reply>(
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

export class Sweeper {
  readonly #db: Database;
  readonly #rounds: Rounds<Reply>;
  /** Those of a late reply wait here for the next sweep of their queue. */
  #seized: SeizedJob[] = [];

  constructor(db: Database) {
    this.#db = db;
    this.#rounds = new Rounds(db.partitions.all, ([, , seized]) => this.#seized.push(...toSeized(seized)));
  }

  /** The queues of a partition that does not answer count as ready, so that their claims report the failure. */
  async sweep(request: SweepRequest, isResolving: boolean): Promise<SweepResult> {
    const db = this.#db;
    const queuesIn = groupBy(request.queues, db.partitions.ofQueue);
    const replies = await this.#rounds.ask((partition) =>
      db.run(SWEEP, partition, { ...request, queues: queuesIn.get(partition) ?? [] }),
    );
    const unanswered = [...queuesIn].flatMap(([partition, queues]) => (replies.has(partition) ? [] : queues));
    const isAsked = ({ queue }: SeizedJob): boolean => request.queues.includes(queue);
    const result = { now: 0, ready: unanswered, seized: this.#seized.filter(isAsked), unresolved: isResolving };
    this.#seized = this.#seized.filter((job) => !isAsked(job));

    let wait = Infinity;
    for (const [, [now, ready, seized, nextDueAt, unresolved]] of [...replies].sort(([a], [b]) => a - b)) {
      result.now ||= now;
      result.ready.push(...ready);
      result.seized.push(...toSeized(seized));
      result.unresolved ||= unresolved === 1;
      // Each node has its own clock.
      if (nextDueAt !== null) wait = Math.min(wait, nextDueAt - now);
    }
    return { ...result, nextDueAt: wait === Infinity ? null : result.now + wait };
  }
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
