import { allOrFirstError } from "../../async/settled.js";
import { groupBy } from "../batches.js";
import { DEDUP_RECHECK } from "../layout.js";
import type { PruneRule } from "../store.js";
import type { Database } from "./database.js";
import { CHANGES } from "./lua/changes.js";
import { LEDGER } from "./lua/ledger.js";
import { withoutNulls } from "./packing.js";
import { lua, Script } from "./script.js";

const PRUNE = new Script<number>(
  "changes",
  lua(CHANGES, LEDGER)`
local function upTo(set, score, limit)
  return call('ZRANGEBYSCORE', set, '-inf', int(score), 'LIMIT', 0, limit)
end

local function main(request)
  local limit, outdated = request.limit, {}
  for _, rule in ipairs(request.rules) do
    append(outdated, upTo(key(rule.state, rule.queue), now - rule.retention, limit - #outdated))
  end
  for _, id in ipairs(loadJobs(outdated)) do putJob(id, false) end

  local spent = upTo(key('spending', 'due'), now, limit)
  for _, place in ipairs(spent) do deleteEntry('spending', place) end

  local dedupKeys = upTo(key('dedup', 'due'), now, limit)
  for _, place in ipairs(dedupKeys) do
    local job = getJob(readEntry('dedup', place)[1])
    if job and job.state < DONE then
      call('ZADD', key('dedup', 'due'), int(now + ${DEDUP_RECHECK}), place)
    else
      deleteEntry('dedup', place)
    end
  end
  return math.max(#outdated, #spent, #dedupKeys)
end`,
);

export async function prune(db: Database, rules: PruneRule[], limit: number): Promise<number> {
  const rulesIn = groupBy(rules, ({ queue }) => db.partitions.ofQueue(queue));
  const pruneIn = (partition: number): Promise<number> =>
    db.run(PRUNE, partition, { rules: rulesIn.get(partition) ?? [], limit });
  return Math.max(...(await allOrFirstError(db.partitions.all.map(pruneIn))));
}

const FORGET = new Script<number>(
  "changes",
  lua(LEDGER)`
local function main(request)
  if not request.tenant then call('HDEL', key('turns'), request.queue) end
  local most = 0
  for _, ledger in ipairs({ 'dedup', 'spending' }) do
    local entries = firstStartingWith(key(ledger), placeOf(request.queue, request.tenant), request.limit)
    for _, entry in ipairs(entries) do deleteEntry(ledger, placeOf(unpack(split(entry), 1, 3))) end
    most = math.max(most, #entries)
  end
  return most
end`,
);

export function forget(db: Database, queue: string, tenant: string | null, limit: number): Promise<number> {
  return db.run(FORGET, db.partitions.ofQueue(queue), withoutNulls({ queue, tenant, limit }));
}
