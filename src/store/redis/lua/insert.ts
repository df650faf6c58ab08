import { DEDUP_RECHECK } from "../../layout.js";
import { lua } from "../script.js";
import { CHANGES } from "./changes.js";
import { SIZE_UNIT } from "./jobs.js";
import { LEDGER } from "./ledger.js";

/** `insert` takes the items of a step (see plan.ts), and gives each job's id and the first letter of its outcome. */
export const INSERT = lua(CHANGES, LEDGER)`
local function sizeOf(payload)
  return math.ceil(#payload / ${SIZE_UNIT})
end

local function dueAt(item)
  return item.runAt or now + (item.delay or 0)
end

local function expiryOf(item)
  return item.expiresAt or item.expiresIn and now + item.expiresIn or false
end

local function newJob(item, runAt, size)
  local job = {
    queue = item.queue, priority = item.priority or 0, claim = 0, attempts = 0, crashes = 0, createdAt = now, runAt = runAt,
    expiresAt = expiryOf(item), cost = item.cost, tenant = item.tenant, orderKey = item.orderKey, size = size,
    line = item.orderKey and IN_LINE, dedupKey = item.dedup and item.dedup.key, state = BLOCKED, position = 0,
  }
  if item.parents then
    job.position, job.token, job.parents, job.required = AWAITING, item.token, #item.parents, item.required and 1
  elseif not item.orderKey then
    unblocked(job, job)
  end
  return derive({}, job)
end

local function create(item, job, payload)
  local id = nextNumber(PARTITION)
  putJob(id, job)
  putText('payload', id, payload)
  putText('headers', id, item.headers)
  return id
end

-- A job that was tried can no longer be replaced, so its claim is not 0.
local function restore(id, past)
  changeJob(id, {
    claim = 1, attempts = past.attempts, crashes = past.crashes, createdAt = past.createdAt, runAt = past.runAt,
    startedAt = past.startedAt, state = past.state, position = past.state and past.finishedAt,
  })
  if past.state and not past.blocksKey then changeJob(id, { line = false }) end
  for _, name in ipairs({ 'errors', 'progress', 'steps', 'result' }) do putText(name, id, past[name]) end
end

-- Without runAt, the job keeps its time.
local function replace(id, item, runAt)
  local job, payload = jobs[id], item.payloads[1]
  local changes = {
    cost = item.cost or false, expiresAt = expiryOf(item), priority = item.priority or 0, runAt = runAt, size = sizeOf(payload),
  }
  changeJob(id, job.state == BLOCKED and changes or unblocked(job, changes))
  putText('payload', id, payload)
  putText('headers', id, item.headers or false)
end

local function insertOnce(item)
  local mode, window, payload = item.dedup.mode, item.dedup.window, item.payloads[1]
  local place = placeOf(item.queue, item.tenant or '', item.dedup.key)
  local id, _, _, heldUntil = unpack(readEntry('dedup', place) or {})
  local held = id and getJob(id)
  local isUnfinished = held and held.state < DONE
  heldUntil = tonumber(heldUntil or '')
  if mode == 'ignore' and (heldUntil and heldUntil > now or not heldUntil and isUnfinished) then return id, 'd' end

  local notBefore = mode == 'throttle' and heldUntil or 0
  -- A throttled job that ended before its time leaves that time to the next.
  if notBefore - (window or 0) > now and not isUnfinished then notBefore = notBefore - window end
  local runAt, outcome = math.max(dueAt(item), notBefore), 'c'
  if mode ~= 'ignore' and held and held.claim == 0 and held.orderKey == item.orderKey and not awaitsParents(held) then
    outcome = 'r'
    replace(id, item, mode ~= 'throttle' and runAt or nil)
    if mode == 'throttle' then return id, outcome end
  else
    id = create(item, newJob(item, runAt, sizeOf(payload)), payload)
  end
  heldUntil = window and (mode == 'throttle' and math.max(runAt, now) or now) + window
  local entry = { id, mode, window and int(window) or '', heldUntil and int(heldUntil) or '' }
  writeEntry('dedup', place, entry, heldUntil or now + ${DEDUP_RECHECK})
  return id, outcome
end

-- A number names a job of this step by its place.
local function toIds(refs, ids)
  for at, ref in ipairs(refs) do refs[at] = type(ref) == 'number' and ids[ref + 1] or ref end
  return refs
end

local function link(token, parents)
  local mark = changer(function(job)
    if not job.isParent then return { isParent = 1 } end
  end)
  local edges = argsOf('ZADD', key('edges'))
  for _, parent in ipairs(loadJobs(parents)) do
    mark(parent)
    append(edges, { '0', parent .. token })
  end
end

-- Its parents are linked to its token already, even if it turned out to be a duplicate.
local function adopt(id, token, parents)
  call('SET', key('parents', token), table.concat(parents))
  if not id then return addTask('unlink', token) end
  call('HSET', key('children'), token, id)
  addTask('check', token, #parents)
end

local function createAll(item, ids, outcomes)
  local job
  for _, payload in ipairs(item.payloads) do
    local size = sizeOf(payload)
    if not job or job.size ~= size then job = newJob(item, dueAt(item), size) end
    ids[#ids + 1], outcomes[#outcomes + 1] = create(item, job, payload), 'c'
  end
end

-- For jobs that nothing else in this script looks at. It spares them the bookkeeping of putJob.
local function writeAll(item, ids, outcomes)
  local payloads, texts, from = item.payloads, argsOf('HSET', key('payload')), 1
  while from <= #payloads do
    local size, alike, length = sizeOf(payloads[from]), {}, #texts
    for at = from, #payloads do
      local payload = payloads[at]
      if #payload > size * ${SIZE_UNIT} or #payload <= (size - 1) * ${SIZE_UNIT} then break end
      local id = nextNumber(PARTITION)
      alike[at - from + 1], texts[length + 1], texts[length + 2] = id, id, payload
      length = length + 2
    end
    if item.headers then addPairs(argsOf('HSET', key('headers')), alike, nil, item.headers) end
    writeAlike(alike, false, newJob(item, dueAt(item), size))
    ids[#ids + 1], outcomes[#outcomes + 1] = table.concat(alike), string.rep('c', #alike)
    from = from + #alike
  end
end

local function insert(items)
  local ids, outcomes, add = {}, {}, writeAll
  for _, item in ipairs(items) do
    if item.token or item.past then add = createAll end
  end
  for _, item in ipairs(items) do
    if item.link then
      link(item.token, toIds(item.link, ids))
    elseif item.dedup then
      ids[#ids + 1], outcomes[#outcomes + 1] = insertOnce(item)
    else
      add(item, ids, outcomes)
    end
    local created = outcomes[#outcomes] == 'c' and ids[#ids]
    if item.past and created then restore(created, item.past) end
    if item.parents then adopt(created, item.token, toIds(item.parents, ids)) end
  end
  return table.concat(outcomes) .. table.concat(ids)
end
`;
