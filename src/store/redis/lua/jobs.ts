import { lua } from "../script.js";
import { CORE } from "./core.js";

/** `size` is the payload's, in units of `SIZE_UNIT`. A child has a `token`, and `parents` counts its parents. */
export const NUMBERS = [
  "state",
  "position",
  "priority",
  "claim",
  "attempts",
  "crashes",
  "createdAt",
  "runAt",
  "startedAt",
  "expiresAt",
  "cost",
  "line",
  "size",
  "isParent",
  "parents",
  "required",
] as const;
export const NAMES = ["queue", "worker", "tenant", "orderKey", "token", "dedupKey"] as const;
export const TEXTS = ["payload", "headers", "errors", "steps", "progress", "result"] as const;

export const SIZE_UNIT = 256;

const table = (names: readonly string[]): string => `{ ${names.map((name) => `'${name}'`).join(", ")} }`;

/**
 * The hash "jobs" gives each id its fields as one line, and each of its texts is in a hash of that name. Jobs with the
 * same line share one table here, which is never changed. So a batch of like jobs is parsed and changed once.
 */
export const JOBS = lua(CORE)`
local FIELDS, LAST_NUMBER, TEXTS = ${table([...NUMBERS, ...NAMES])}, ${NUMBERS.length}, ${table(TEXTS)}

local parsed = {}
local function parse(fields)
  local job = parsed[fields]
  if job then return job end
  job = { fields = fields }
  for at, value in ipairs(split(fields)) do
    if value ~= '' then job[FIELDS[at]] = at <= LAST_NUMBER and tonumber(value) or value end
  end
  parsed[fields] = job
  return job
end

-- Completes the table of changes with the job's other fields, and gives it. False removes a field.
local function derive(job, changes)
  local values = {}
  for at = 1, #FIELDS do
    local field = FIELDS[at]
    local value = changes[field]
    if value == nil then value = job[field] end
    changes[field] = value or nil
    values[at] = not value and '' or value == 0 and '0' or at <= LAST_NUMBER and int(value) or value
  end
  changes.fields = table.concat(values, INNER)
  return changes
end

-- By id, as this script has left them. False for one that does not exist.
local jobs = {}

local function loadJobs(ids)
  local unknown, count = {}, 0
  for at = 1, #ids do
    if jobs[ids[at]] == nil then
      count = count + 1
      unknown[count] = ids[at]
    end
  end
  local found = callMany('HMGET', key('jobs'), unknown)
  for at = 1, count do jobs[unknown[at]] = found[at] and parse(found[at]) end
  return ids
end

local function getJob(id)
  if jobs[id] == nil then loadJobs({ id }) end
  return jobs[id]
end

local function awaitsParents(job)
  return job.state == BLOCKED and job.position == AWAITING
end

-- Compares loaded jobs of one state.
local function comesBefore(a, b)
  local first, second = jobs[a].position, jobs[b].position
  return first < second or first == second and a < b
end

-- Columns for unpackJobs: the ids, their fields unless the same as before, and the first few of their texts.
local function packJobs(ids, textCount)
  local lines, previous = {}, nil
  for at = 1, #ids do
    local job = jobs[ids[at]]
    lines[at] = job == previous and '' or job.fields
    previous = job
  end
  local columns = { table.concat(ids, OUTER), table.concat(lines, OUTER) }
  for text = 1, #ids > 0 and textCount or 0 do
    local name = key(TEXTS[text])
    local values = exists(name) and callMany('HMGET', name, ids) or {}
    for at = 1, #values do values[at] = values[at] or '' end
    columns[text + 2] = table.concat(values, OUTER)
  end
  return columns
end
`;
