import { JOB_STATES } from "../../../model/job.js";
import { ID_LENGTH } from "../partitions.js";
import { lua } from "../script.js";
import { CORE } from "./core.js";

/**
 * Where a job is listed follows from its fields. A queue has a sorted set for each state, by position. Two states have
 * a second one: a ready job with a tenant is in "tenanted" and in its lane, and a dead one that blocks its key is in
 * "blocking", out of the way of pruning.
 */
export const INDEXES = lua(CORE)`
local STATE_NAMES = { [0] = ${JOB_STATES.map((name) => `'${name}'`).join(", ")} }

local function setsOf(queue, state)
  local second = state == READY and 'tenanted' or state == DEAD and 'blocking'
  return { key(STATE_NAMES[state], queue), second and key(second, queue) or nil }
end

local function countIn(queue, state)
  local count = 0
  for _, set in ipairs(setsOf(queue, state)) do count = count + call('ZCARD', set) end
  return count
end

-- The lane '' is that of the jobs without a tenant.
local function laneSet(queue, lane)
  return lane == '' and key('ready', queue) or key('lane', queue .. INNER .. lane)
end

-- By kind: the sorted set, the score, and what comes before the id in the member.
local function placesOf(job)
  local queue, state, position = job.queue, job.state, int(job.position)
  local inLane = state == READY and job.tenant
  local name = inLane and 'tenanted' or state == DEAD and job.line and 'blocking' or STATE_NAMES[state]
  return {
    { key(name, queue), position },
    inLane and { laneSet(queue, job.tenant), position } or false,
    job.expiresAt and state < RUNNING and { key('expiry', queue), int(job.expiresAt) } or false,
    job.line and { key('line', queue), '0', job.orderKey .. INNER .. job.line } or false,
  }
end

-- Calls count with each hash and field that the job adds one to.
local function eachCount(job, count, change)
  count(key('queues'), job.queue, change)
  if job.state == RUNNING and job.tenant then count(key('runningByTenant', job.queue), job.tenant, change) end
  if job.state == BLOCKED and job.line then count(key('blockedByKey', job.queue), job.orderKey, change) end
end

local function countOf(name, queue, field)
  return tonumber(call('HGET', key(name, queue), field)) or 0
end

local function idsIn(members)
  for at = 1, #members do members[at] = string.sub(members[at], -${ID_LENGTH}) end
  return members
end

local function headOf(queue, orderKey)
  return idsIn(firstStartingWith(key('line', queue), orderKey .. INNER, 1))[1]
end
`;
