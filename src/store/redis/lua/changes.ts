import { WORTH_A_HINT } from "../../hints.js";
import { lua } from "../script.js";
import { INDEXES } from "./indexes.js";
import { JOBS } from "./jobs.js";
import { TASKS } from "./tasks.js";

/** Few commands with many arguments each. Removals go first, so each job may be changed once between two sends. */
const COMMANDS = lua(INDEXES)`
local commands, counts, changedLanes = {}, {}, {}

local function argsOf(command, name)
  return within(within(commands, command), name)
end

-- Adds each id to the arguments, with a value before or after it.
local function addPairs(args, ids, before, after)
  local size = #args
  for at = 1, #ids do
    args[size + 1], args[size + 2] = before or ids[at], after or ids[at]
    size = size + 2
  end
end

local function count(name, field, change)
  local fields = within(counts, name)
  fields[field] = (fields[field] or 0) + change
end

local function sendCommands()
  for _, command in ipairs({ 'ZREM', 'HDEL', 'ZADD', 'HSET', 'SADD' }) do
    for name, args in pairs(commands[command] or {}) do callMany(command, name, args) end
  end
  for name, fields in pairs(counts) do
    for field, change in pairs(fields) do
      if change ~= 0 and call('HINCRBY', name, field, change) == 0 then call('HDEL', name, field) end
    end
  end
  for queue, lanes in pairs(changedLanes) do
    for lane in pairs(lanes) do
      local names = key('lanes', queue)
      if exists(laneSet(queue, lane)) then call('ZADD', names, 0, lane) else call('ZREM', names, lane) end
    end
  end
  commands, counts, changedLanes = {}, {}, {}
end

local function membersOf(place, ids)
  if not place[3] then return ids end
  local members = {}
  for at = 1, #ids do members[at] = place[3] .. ids[at] end
  return members
end

local function reindex(ids, old, new)
  local left, entered = old and placesOf(old) or {}, new and placesOf(new) or {}
  for kind = 1, math.max(#left, #entered) do
    local from, to = left[kind], entered[kind]
    local stays = from and to and from[1] == to[1] and from[3] == to[3]
    if from and not stays then append(argsOf('ZREM', from[1]), membersOf(from, ids)) end
    if to and not (stays and from[2] == to[2]) then addPairs(argsOf('ZADD', to[1]), membersOf(to, ids), to[2]) end
  end
  if old then eachCount(old, count, -#ids) end
  if new then eachCount(new, count, #ids) end
  local ready = old and old.state == READY and old or new and new.state == READY and new
  if ready then within(changedLanes, ready.queue)[ready.tenant or ''] = true end
end
`;

/**
 * Scripts change a job with `putJob` and `putText` alone. All that follows from a change happens here, before the
 * reply: indexes, the next job of an order key, wake-ups, and tasks for its parents and children.
 */
export const CHANGES = lua(JOBS, COMMANDS, TASKS)`
local stored, changedIds, texts, movedKeys = {}, {}, {}, {}

-- The job must be loaded or new. False deletes it.
local function putJob(id, job)
  if stored[id] == nil then
    stored[id] = jobs[id] or false
    changedIds[#changedIds + 1] = id
  end
  jobs[id] = job
end

local function changeJob(id, changes)
  putJob(id, derive(jobs[id], changes))
end

-- Gives a function of an id that says whether it changed the job. changesOf gives changes, false to delete, or nil.
local function changer(changesOf)
  local previous, changed
  return function(id)
    local job = jobs[id]
    if not job then return false end
    if job ~= previous then
      local changes = changesOf(job)
      previous, changed = job, changes and derive(job, changes)
    end
    if changed == nil then return false end
    putJob(id, changed)
    return true
  end
end

-- False removes the text, and nil leaves it.
local function putText(name, id, text)
  if text ~= nil then within(texts, name)[id] = text end
end

-- Completes the changes for a job that nothing holds back.
local function unblocked(job, changes)
  local runAt = changes.runAt or job.runAt
  changes.state = runAt > now and SCHEDULED or READY
  changes.position = runAt > now and runAt or -(changes.priority or job.priority)
  return changes
end

local hasText = {}
local function deleteTexts(ids, keepOutcome)
  for _, name in ipairs(TEXTS) do
    if hasText[name] == nil then hasText[name] = exists(key(name)) end
    local isKept = keepOutcome and (name == 'result' or name == 'errors')
    if hasText[name] and not isKept then append(argsOf('HDEL', key(name)), ids) end
  end
end

local function writeDeletion(ids, job)
  local remains = job.isParent and job.state >= DONE
  append(argsOf('HDEL', key('jobs')), ids)
  deleteTexts(ids, remains)
  if remains then addPairs(argsOf('HSET', key('remains')), ids, nil, job.state .. INNER .. job.queue) end
  if job.token then
    call('HDEL', key('children'), job.token)
    addTask('unlink', job.token)
  end
end

local function noteEnd(id)
  if #firstStartingWith(key('watchers'), id, 1) == 0 then return end
  table.insert(argsOf('SADD', key('ended')), id)
  hint('parent')
end

local function writeAlike(ids, old, new)
  local job = new or old
  if not job then return end
  reindex(ids, old, new)
  if new then addPairs(argsOf('HSET', key('jobs')), ids, nil, new.fields) else writeDeletion(ids, old) end

  local state = new and new.state
  local hasEnded = not state or state >= DONE
  if (job.line or old and old.line) and (hasEnded or state == BLOCKED) then
    within(movedKeys, job.queue)[job.orderKey] = true
  end
  if hasEnded and job.isParent and old and old.state < DONE then
    for _, id in ipairs(ids) do noteEnd(id) end
  end
  if state == READY then hint('ready', job.queue) end
  if state == SCHEDULED and job.runAt - now < ${WORTH_A_HINT} or state == BLOCKED and job.expiresAt == PARENT_FAILED then
    hint('scheduled', job.queue)
  end
end

local function writeChanges()
  local alike, size, old, new = {}, 0, false, false
  for at = 1, #changedIds do
    local id = changedIds[at]
    if stored[id] ~= old or jobs[id] ~= new then
      writeAlike(alike, old, new)
      alike, size, old, new = {}, 0, stored[id], jobs[id]
    end
    size = size + 1
    alike[size] = id
  end
  writeAlike(alike, old, new)
  for name, byId in pairs(texts) do
    local set, removed = argsOf('HSET', key(name)), argsOf('HDEL', key(name))
    local length = #set
    for id, text in pairs(byId) do
      if text then
        set[length + 1], set[length + 2] = id, text
        length = length + 2
      else
        removed[#removed + 1] = id
      end
    end
  end
  sendCommands()
  stored, changedIds, texts, hasText = {}, {}, {}, {}
end

-- For a script that reads an index after its changes.
local function flush()
  writeChanges()
  local heads = {}
  for queue, orderKeys in pairs(movedKeys) do
    for orderKey in pairs(orderKeys) do heads[#heads + 1] = headOf(queue, orderKey) end
  end
  movedKeys = {}
  if #heads == 0 then return end
  local admit = changer(function(job)
    if job.state == BLOCKED and job.position ~= AWAITING then return unblocked(job, {}) end
  end)
  for _, id in ipairs(loadJobs(heads)) do admit(id) end
  writeChanges()
end
table.insert(beforeReply, flush)
`;
