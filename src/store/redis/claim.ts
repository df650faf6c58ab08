import type { ClaimRequest, ClaimResult } from "../store.js";
import type { Database } from "./database.js";
import { CHANGES } from "./lua/changes.js";
import { SIZE_UNIT } from "./lua/jobs.js";
import { LANES } from "./lua/lanes.js";
import { CLAIMED_TEXTS, type Packed, unpackJobs, withoutNulls } from "./packing.js";
import { RECORDS } from "./records.js";
import { lua, Script } from "./script.js";

const CHOICE = lua(LANES)`
local function firstReady(queue, max)
  local plain, tenanted = unpack(setsOf(queue, READY))
  local ids, others = loadJobs(call('ZRANGE', plain, 0, max - 1)), loadJobs(call('ZRANGE', tenanted, 0, max - 1))
  if #ids == 0 then return others end
  if #others > 0 then table.sort(append(ids, others), comesBefore) end
  return ids
end

-- Offers the line behind a job, up to the first job that is dead, not free, or another tenant's.
local function serveFollowers(head, limit, take, lane)
  local first = jobs[head]
  if not first.orderKey or limit == 0 then return end
  local line = firstStartingWith(key('line', first.queue), first.orderKey .. INNER .. IN_LINE, limit + 1)
  for _, id in ipairs(loadJobs(idsIn(line))) do
    if id ~= head then
      local job = jobs[id]
      local mayFollow = job.state == BLOCKED and job.position ~= AWAITING and job.runAt <= now and job.tenant == first.tenant
      if limit == 0 or not mayFollow or not take(id, lane) then return end
      limit = limit - 1
    end
  end
end

-- Gives the ids, every allowance that it looked at, and the lane whose turn it has been.
local function choose(request)
  local queue, maxBytes, flow = request.queue, request.maxBytes, request.flow or { limit = {} }
  local whole = newAllowance(queue, nil, flow.limit)
  local ids, allowances, max = {}, { whole }, math.min(request.max, whole.room)
  if max == 0 then return ids, allowances end

  -- A payload counts at its rounded size, and is measured only when that would end the claim.
  local taken, measured, bytes, served = 0, 0, 0, nil
  local function isFull()
    for at = measured + 1, taken do
      bytes = bytes - jobs[ids[at]].size * ${SIZE_UNIT} + call('HSTRLEN', key('payload'), ids[at])
    end
    measured = taken
    return bytes >= maxBytes
  end
  local function take(id, lane)
    if taken == max or bytes >= maxBytes and isFull() then return false end
    local job = jobs[id]
    local cost = job.cost or 1
    if lane and not allows(lane.allowance, cost) then return false end
    if whole.rate then
      if not allows(whole, cost) then return false end
      draw(whole, cost)
    end
    if lane then draw(lane.allowance, cost) end
    taken, bytes, served = taken + 1, bytes + job.size * ${SIZE_UNIT}, lane
    ids[taken] = id
    return true
  end
  local takeHead = request.perKey == 1 and take or function(id, lane)
    if not take(id, lane) then return false end
    serveFollowers(id, math.min(request.perKey - 1, max - taken), take, lane)
    return true
  end

  if not flow.lanes then
    for _, id in ipairs(firstReady(queue, max)) do
      if not takeHead(id) then break end
    end
    return ids, allowances
  end
  local open = findLanes(queue, flow.lanes, max, allowances)
  local serve = flow.lanes.fair and serveInTurn or serveInOrder
  serve(open, math.ceil(max / #open), takeHead)
  return ids, allowances, served and (flow.lanes.fair and served or open[#open])
end
`;

const CLAIM = new Script<[now: number, status: "stale" | "unfinished" | "", retryAt: number | null, Packed?]>(
  "changes",
  lua(CHANGES, RECORDS, CHOICE)`
local function main(request)
  local queue, worker = request.queue, request.worker or false
  if versionOf('queue', queue) ~= request.version then return { now, 'stale', false } end
  if not exists(key('lanes', queue)) then return { now, '', false } end
  local ids, allowances, turn = choose(request)

  local retryAt = false
  for _, allowance in ipairs(allowances) do
    if allowance.retryAt then retryAt = math.min(retryAt or math.huge, allowance.retryAt) end
    if allowance.rate and allowance.cost > 0 and not request.dryRun then
      spend(queue, allowance.tenant, allowance.rate.per, allowance.cost, now + request.startsWithin)
    end
  end
  if request.dryRun then return { now, #ids > 0 and 'unfinished' or '', retryAt } end
  if turn then call('HSET', key('turns'), queue, turn.name) end

  local start = changer(function(job)
    return {
      state = RUNNING, position = now + request.lease, claim = job.claim + 1, worker = worker,
      startedAt = (job.crashes == 0 or not worker) and now, line = request.perKey > 1 and job.line and AHEAD or nil,
    }
  end)
  for at = 1, #ids do start(ids[at]) end
  return { now, '', retryAt, packJobs(ids, ${CLAIMED_TEXTS}) }
end`,
);

export async function claim(db: Database, request: ClaimRequest): Promise<ClaimResult> {
  const given = withoutNulls({ ...request, flow: request.flow && withoutNulls(request.flow) });
  const [now, status, retryAt, packed = []] = await db.run(CLAIM, db.partitions.ofQueue(request.queue), given);
  const jobs = unpackJobs(packed, (job) => job);
  return { now, jobs, stale: status === "stale", unfinished: status === "unfinished", retryAt };
}
