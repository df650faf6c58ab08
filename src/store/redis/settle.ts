import { atMost } from "../../async/timers.js";
import { differOnlyInId, toRuns } from "../batches.js";
import { STATE } from "../layout.js";
import type { NewJob, Settlement } from "../store.js";
import type { Database } from "./database.js";
import { INSERT } from "./lua/insert.js";
import { LIMITS } from "./lua/limits.js";
import { withoutNulls } from "./packing.js";
import { Plan } from "./plan.js";
import { lua, Script } from "./script.js";
import { deliver, SHIPPING, type Shipped } from "./shipments.js";

/** Follow-ups are safe once they are shipped, so a partition that is down holds up no job in another. */
const WAIT_FOR_ARRIVAL = 250;

const SETTLE = new Script<[refused: string[], Shipped[]]>(
  "changes",
  lua(INSERT, LIMITS, SHIPPING)`
local function changesFor(run, job)
  local changes = { attempts = run.attempts, crashes = run.crashes, state = run.state, line = job.line and IN_LINE }
  if run.state >= DONE then
    if not run.keep and not job.isParent and not job.token then return false end
    changes.position = now
    if not run.blocksKey then changes.line = false end
    return changes
  end
  changes.runAt = run.state == SCHEDULED and now + run.delay or nil
  changes.position, changes.worker = changes.runAt or -job.priority, false
  if job.line then changes.state, changes.position = BLOCKED, 0 end
  return changes
end

local function refundAll(run)
  local owed = {}
  for _, id in ipairs(run.ids) do
    local job = jobs[id]
    if job and job.state == RUNNING and job.claim == run.claim then
      local costs = within(owed, job.queue)
      for _, scope in ipairs({ WHOLE_QUEUE, job.tenant }) do costs[scope] = (costs[scope] or 0) + (job.cost or 1) end
    end
  end
  for queue, costs in pairs(owed) do
    for scope, cost in pairs(costs) do refund(queue, scope, cost, run.refundAt) end
  end
end

local function settleAlike(run, refused)
  local ids, hasTexts = loadJobs(run.ids), run.errors or run.progress or run.steps or run.result
  if run.refundAt then refundAll(run) end
  local settle = changer(function(job)
    if job.state == RUNNING and job.claim == run.claim then return changesFor(run, job) end
  end)
  for at = 1, #ids do
    local id = ids[at]
    if not settle(id) then
      refused[#refused + 1] = id
    elseif hasTexts and jobs[id] then
      for _, name in ipairs({ 'errors', 'progress', 'steps', 'result' }) do putText(name, id, run[name]) end
    end
  end
end

local function main(runs)
  local refused, outgoing, shipped = {}, {}, {}
  for _, run in ipairs(runs) do
    local before = #refused
    settleAlike(run, refused)
    for _, step in ipairs(#refused == before and run.followUps or {}) do
      if step.items then
        insert(step.items)
      else
        local cargo = within(outgoing, step.partition)
        cargo[#cargo + 1], cargo.isOrdered = step.json, cargo.isOrdered or step.isOrdered
      end
    end
  end
  for partition, cargo in pairs(outgoing) do
    local step = '{"partition":' .. partition .. ',"after":[],"items":[' .. table.concat(cargo, ',') .. ']}'
    shipped[#shipped + 1] = ship({ step }, cargo.isOrdered and 'to' .. partition)
  end
  return { refused, shipped }
end`,
);

export async function settle(db: Database, settlements: Settlement[]): Promise<string[]> {
  const refused = await db.byPartition(
    settlements,
    ({ id }) => db.partitions.ofJob(id),
    async (partition, batch) => {
      const runs = toRuns(batch, differOnlyInId).map((run) => {
        const { id: _id, key: _key, state, followUps, ...fields } = run[0];
        const steps = followUps && toSteps(db, partition, followUps);
        return withoutNulls({ ...fields, state: STATE[state], ids: run.map(({ id }) => id), followUps: steps });
      });
      const [refused, shipped] = await db.run(SETTLE, partition, runs);
      if (shipped.length > 0) {
        await atMost(WAIT_FOR_ARRIVAL, Promise.allSettled(shipped.map((one) => deliver(db, partition, one))));
      }
      return refused;
    },
  );
  return refused.flat();
}

/** The script joins the items for another partition as text, since it cannot write JSON with all of a time's digits. */
function toSteps(db: Database, source: number, jobs: NewJob[]): object[] {
  const isOrdered = jobs.some((job) => job.orderKey !== null);
  return new Plan(db.partitions, jobs, Infinity).steps.map(({ partition, items }) =>
    partition === source ? { items } : { partition, isOrdered, json: JSON.stringify(items).slice(1, -1) },
  );
}
