import type { JobState } from "../../model/job.js";
import { STATE } from "../layout.js";
import type { Change, Terms } from "../store.js";
import type { Database } from "./database.js";
import { CHANGES } from "./lua/changes.js";
import { SIZE_UNIT } from "./lua/jobs.js";
import { lua, Script } from "./script.js";

const MODIFY = new Script<string[]>(
  "changes",
  lua(CHANGES)`
local actions = {}

function actions.retry(job, request)
  if job.state < DONE then return end
  local changes = {
    runAt = now, claim = job.claim + 1, attempts = 0, crashes = 0, startedAt = false, expiresAt = false, worker = false,
    line = job.orderKey and IN_LINE, state = BLOCKED, position = job.token and AWAITING or 0,
    size = request.payload and math.ceil(#request.payload / ${SIZE_UNIT}),
  }
  return (job.token or job.orderKey) and changes or unblocked(job, changes)
end

function actions.runNow(job)
  if job.state == SCHEDULED then return unblocked(job, { runAt = now }) end
  if job.state == BLOCKED and job.runAt > now then return { runAt = now } end
end

function actions.postpone(job, request)
  local changes = { runAt = now + request.delay }
  if job.state == BLOCKED then return changes end
  if job.state < RUNNING then return unblocked(job, changes) end
end

function actions.awaitParents(job)
  if job.expiresAt ~= PARENT_FAILED then return end
  return { claim = job.claim + 1, expiresAt = false, state = BLOCKED, position = AWAITING }
end

function actions.skip(job)
  if job.state == DEAD and job.line then return { line = false } end
end

function actions.cancel(job)
  if job.state >= DONE then return end
  local attempts = job.attempts + (job.state == RUNNING and 1 or 0)
  return { state = CANCELLED, position = now, claim = job.claim + 1, line = false, attempts = attempts }
end

function actions.delete()
  return false
end

-- For a line that an older job joins again. Only a job that runs stays ahead of it.
local function makeWay(queue, orderKey)
  local id = headOf(queue, orderKey)
  local state = id and getJob(id).state
  if state == RUNNING then changeJob(id, { line = AHEAD }) end
  if state == READY or state == SCHEDULED then changeJob(id, { line = IN_LINE, state = BLOCKED, position = 0 }) end
end

local function main(request)
  local action, allowed, changed = request.action, {}, {}
  for _, state in ipairs(request.states) do allowed[state] = true end
  local apply = changer(function(job)
    if allowed[job.state] then return actions[action](job, request) end
  end)
  for _, id in ipairs(loadJobs(request.ids)) do
    if apply(id) then
      local job = jobs[id]
      changed[#changed + 1] = id
      if action == 'retry' then
        putText('payload', id, request.payload)
        putText('errors', id, request.errors)
        putText('progress', id, false)
        putText('result', id, false)
        if job.line then makeWay(job.queue, job.orderKey) end
      end
      if (action == 'retry' or action == 'awaitParents') and job.token then addTask('check', job.token, job.parents) end
    end
  end
  return changed
end`,
);

export async function modify(
  db: Database,
  action: Change,
  ids: string[],
  states: readonly JobState[],
  { edit, delay }: Terms = {},
): Promise<string[]> {
  const request = { action, delay, ...edit, states: states.map((state) => STATE[state]) };
  return (await db.runOnJobs(MODIFY, ids, request)).flat();
}
