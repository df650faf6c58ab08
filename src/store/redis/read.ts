import { allOrFirstError } from "../../async/settled.js";
import { JOB_STATES, type Stats } from "../../model/job.js";
import { compareIds, STATE } from "../layout.js";
import type { Depth, Detail, IdsRequest, KeyStatus, ListRequest, StoredJob, Stretch } from "../store.js";
import type { Database } from "./database.js";
import { CORE } from "./lua/core.js";
import { INDEXES } from "./lua/indexes.js";
import { JOBS } from "./lua/jobs.js";
import { LIMITS } from "./lua/limits.js";
import { ALL_TEXTS, type Packed, splitList, unpackStored, withoutNulls } from "./packing.js";
import { ID_LENGTH, isId } from "./partitions.js";
import { compareNames } from "./records.js";
import { lua, Script } from "./script.js";

const textsOf = (detail: Detail): number => (detail === "full" ? ALL_TEXTS : 0);

const FIND = new Script<Packed>(
  "reads",
  lua(JOBS)`
local function main(request)
  local found = {}
  for _, id in ipairs(loadJobs(request.ids)) do found[#found + 1] = jobs[id] and id or nil end
  return packJobs(found, request.texts)
end`,
);

export async function find(db: Database, ids: string[], detail: Detail): Promise<StoredJob[]> {
  return (await db.runOnJobs(FIND, [...new Set(ids)], { texts: textsOf(detail) })).flatMap(unpackStored);
}

const MISSING = new Script<string[]>(
  "reads",
  lua(CORE)`
local function main(request)
  local missing = {}
  for at, fields in ipairs(callMany('HMGET', key('jobs'), request.ids)) do
    if not fields then missing[#missing + 1] = request.ids[at] end
  end
  return missing
end`,
);

export async function missing(db: Database, ids: string[]): Promise<string[]> {
  const absent = new Set((await db.runOnJobs(MISSING, ids, {})).flat());
  return ids.filter((id) => absent.has(id) || !isId(id));
}

const LIST = new Script<Packed>(
  "reads",
  lua(JOBS, INDEXES)`
-- How many members come before the cursor. Its job may be gone, so ties are searched by rank.
local function rankOf(set, after, orEqual)
  local low, high = call('ZCOUNT', set, '-inf', '(' .. after.position), call('ZCOUNT', set, '-inf', after.position)
  while low < high do
    local middle = math.floor((low + high) / 2)
    local id = call('ZRANGE', set, middle, middle)[1]
    if id < after.id or orEqual and id == after.id then low = middle + 1 else high = middle end
  end
  return low
end

local function main(request)
  local after, limit, isFinal, ids = request.after, request.limit, request.state >= DONE, {}
  for _, set in ipairs(setsOf(request.queue, request.state)) do
    local from = not after and 0 or isFinal and call('ZCARD', set) - rankOf(set, after) or rankOf(set, after, true)
    append(ids, call(isFinal and 'ZREVRANGE' or 'ZRANGE', set, from, from + limit - 1))
  end
  table.sort(loadJobs(ids), isFinal and function(a, b) return comesBefore(b, a) end or comesBefore)
  for at = #ids, limit + 1, -1 do ids[at] = nil end
  return packJobs(ids, request.texts)
end`,
);

export async function list(db: Database, { queue, state, after, limit, detail }: ListRequest): Promise<StoredJob[]> {
  const cursor = after && { position: after.position, id: after.id.padStart(ID_LENGTH, "0") };
  const request = { queue, state: STATE[state], after: cursor, limit, texts: textsOf(detail) };
  return unpackStored(await db.run(LIST, db.partitions.ofQueue(queue), request));
}

const IDS_AT_ONCE = 20_000;

/** A job may move between the states' sets, so many jobs are looked for in the hash, where they stay. */
const IDS = new Script<[cursor: string, ids: string]>(
  "reads",
  lua(JOBS, INDEXES)`
local function main(request)
  local queue, ids, wanted, total = request.queue, {}, {}, 0
  for _, state in ipairs(request.states) do wanted[state], total = true, total + countIn(queue, state) end
  if total <= ${IDS_AT_ONCE} then
    for state in pairs(wanted) do
      for _, set in ipairs(setsOf(queue, state)) do append(ids, call('ZRANGE', set, 0, -1)) end
    end
    return { '0', table.concat(ids, OUTER) }
  end
  local cursor, page = unpack(call('HSCAN', key('jobs'), request.cursor, 'COUNT', 2000))
  for at = 1, #page, 2 do
    local job = parse(page[at + 1])
    if job.queue == queue and wanted[job.state] then ids[#ids + 1] = page[at] end
  end
  return { cursor, table.concat(ids, OUTER) }
end`,
);

export async function ids(db: Database, { queue, states, after, limit }: IdsRequest): Promise<string[]> {
  const request = { queue, states: states.map((state) => STATE[state]), cursor: "0" };
  const found = new Set<string>();
  do {
    const [cursor, page] = await db.run(IDS, db.partitions.ofQueue(queue), request);
    for (const id of splitList(page)) if (compareIds(id, after) > 0) found.add(id);
    request.cursor = cursor;
  } while (request.cursor !== "0");
  return [...found].sort().slice(0, limit);
}

const STATS = new Script<number[]>(
  "reads",
  lua(INDEXES)`
local function main(request)
  local counts = {}
  for state = SCHEDULED, CANCELLED do counts[state + 1] = countIn(request.queue, state) end
  return counts
end`,
);

export async function stats(db: Database, queue: string): Promise<Stats> {
  const counts = await db.run(STATS, db.partitions.ofQueue(queue), { queue });
  return Object.fromEntries(JOB_STATES.map((state, at) => [state, counts[at]])) as Stats;
}

const COUNT = new Script<number[]>(
  "reads",
  lua(INDEXES)`
local function main(request)
  local counts = {}
  for at, stretch in ipairs(request.stretches) do
    counts[at] = 0
    for _, set in ipairs(setsOf(request.queue, stretch.state)) do
      counts[at] = counts[at] + call('ZCOUNT', set, int(stretch.from), '(' .. int(stretch.to))
    end
  end
  return counts
end`,
);

export async function count(db: Database, queue: string, given: Stretch[], most: number): Promise<number[]> {
  const stretches = given.map((stretch) => ({ ...stretch, state: STATE[stretch.state] }));
  const counts = await db.run(COUNT, db.partitions.ofQueue(queue), { queue, stretches });
  return counts.map((count) => Math.min(count, most));
}

/** No index is in the order of due times. The earliest is looked for among the first jobs of the first positions. */
const DEPTH = new Script<[state: number, count: number, age: number][]>(
  "reads",
  lua(JOBS, INDEXES)`
local function earliestIn(set)
  local earliest, from = math.huge, '-inf'
  for _ = 1, 20 do
    local ids = loadJobs(call('ZRANGEBYSCORE', set, from, '+inf', 'LIMIT', 0, 100))
    for _, id in ipairs(ids) do earliest = math.min(earliest, jobs[id].runAt) end
    if #ids < 100 then break end
    from = '(' .. int(jobs[ids[#ids]].position)
  end
  return earliest
end

local function main(request)
  local depths = {}
  for state = SCHEDULED, RUNNING do
    local count, earliest = countIn(request.queue, state), math.huge
    for _, set in ipairs(setsOf(request.queue, state)) do earliest = math.min(earliest, earliestIn(set)) end
    if count > 0 then depths[#depths + 1] = { state, count, now - earliest } end
  end
  return depths
end`,
);

export async function depth(db: Database, queue: string): Promise<Depth[]> {
  const depths = await db.run(DEPTH, db.partitions.ofQueue(queue), { queue });
  return depths.map(([state, count, age]) => ({ state: JOB_STATES[state]!, count, age }));
}

const QUEUE_NAMES = new Script<string[]>(
  "reads",
  lua(CORE)`local function main() return call('HKEYS', key('queues')) end`,
);

export async function queueNames(db: Database): Promise<string[]> {
  const names = await allOrFirstError(db.partitions.all.map((partition) => db.run(QUEUE_NAMES, partition, {})));
  return names.flat().sort(compareNames);
}

const ORDER_KEYS = new Script<[name: string, id: string, state: number, blocked: number][]>(
  "reads",
  lua(JOBS, INDEXES)`
local function main(request)
  local queue, from, found = request.queue, '[' .. request.from, {}
  while #found < request.limit do
    local members = call('ZRANGEBYLEX', key('line', queue), from, '+', 'LIMIT', 0, 1)
    if #members == 0 then break end
    local name, id = split(members[1])[1], idsIn(members)[1]
    found[#found + 1] = { name, id, getJob(id).state, countOf('blockedByKey', queue, name) }
    from = select(2, startingWith(name .. INNER))
  end
  return found
end`,
);

export async function keys(db: Database, queue: string, from: string, limit: number): Promise<KeyStatus[]> {
  const found = await db.run(ORDER_KEYS, db.partitions.ofQueue(queue), { queue, from, limit });
  return found.map(([name, id, state, blocked]) => ({ name, head: { id, state: JOB_STATES[state]! }, blocked }));
}

const USAGE = new Script<[running: number, spent: number]>(
  "reads",
  lua(LIMITS)`
local function main(request)
  return { countRunning(request.queue, request.tenant), (spent(request.queue, request.tenant or WHOLE_QUEUE, request.per)) }
end`,
);

export async function usage(
  db: Database,
  queue: string,
  tenant: string | null,
  per: number,
): Promise<{ running: number; spent: number }> {
  const [running, spent] = await db.run(USAGE, db.partitions.ofQueue(queue), withoutNulls({ queue, tenant, per }));
  return { running, spent };
}

const NOW = new Script<number>("reads", lua(CORE)`local function main() return now end`);

export function now(db: Database): Promise<number> {
  return db.run(NOW, 0, {});
}
