import type { DedupMode } from "../../model/job-options.js";
import { NEVER } from "../layout.js";
import type { Ties } from "../store.js";
import { follow } from "./children.js";
import type { Database } from "./database.js";
import { CHANGES } from "./lua/changes.js";
import { INDEXES } from "./lua/indexes.js";
import { JOBS } from "./lua/jobs.js";
import { LEDGER } from "./lua/ledger.js";
import { lua, Script } from "./script.js";

const HOLD = new Script<string[]>(
  "changes",
  lua(CHANGES)`
local function main(request)
  local held = {}
  local hold = changer(function(job)
    if job.state < RUNNING or job.state == RUNNING and (job.position <= now or job.worker == request.holder) then
      return { state = RUNNING, position = ${NEVER}, claim = job.claim + 1, worker = request.holder }
    end
  end)
  for _, id in ipairs(loadJobs(request.ids)) do held[#held + 1] = hold(id) and id or nil end
  return held
end`,
);

export async function hold(db: Database, ids: string[], holder: string): Promise<string[]> {
  return (await db.runOnJobs(HOLD, [...new Set(ids)], { holder })).flat();
}

type DedupEntry = [key: string, id: string, mode: DedupMode, window: string, heldUntil: string];

const TIES = new Script<[ahead: string[], withParents: [string, number][], edges: string[], DedupEntry[]]>(
  "reads",
  lua(JOBS, INDEXES, LEDGER)`
local function main(request)
  local lasts, ahead, withParents, edges, dedupKeys = {}, {}, {}, {}, {}
  for _, id in ipairs(loadJobs(request.ids)) do
    local job = jobs[id] or {}
    if job.line and id > (within(lasts, job.queue)[job.orderKey] or '') then lasts[job.queue][job.orderKey] = id end
    if job.token then withParents[#withParents + 1] = { id, job.required or 0 } end
    if job.isParent then append(edges, firstStartingWith(key('edges'), id, -1)) end
    local entry = job.dedupKey and readEntry('dedup', placeOf(job.queue, job.tenant or '', job.dedupKey))
    if entry and entry[1] == id then dedupKeys[#dedupKeys + 1] = append({ job.dedupKey }, entry) end
  end
  for queue, byKey in pairs(lasts) do
    for orderKey, last in pairs(byKey) do
      local line = orderKey .. INNER
      append(ahead, idsIn(call('ZRANGEBYLEX', key('line', queue), '[' .. line, '(' .. line .. IN_LINE .. last)))
    end
  end
  return { ahead, withParents, edges, dedupKeys }
end`,
);

export async function ties(db: Database, ids: string[]): Promise<Ties> {
  const replies = await db.runOnJobs(TIES, ids, {});
  const { children, pending } = await follow(
    db,
    replies.flatMap((reply) => reply[2]),
  );
  const orNull = (text: string): number | null => (text === "" ? null : Number(text));
  return {
    ahead: replies.flatMap((reply) => reply[0]),
    withParents: replies.flatMap((reply) => reply[1]).map(([id, required]) => ({ id, required: required === 1 })),
    children,
    pending,
    dedupKeys: replies
      .flatMap((reply) => reply[3])
      .map(([key, id, mode, window, heldUntil]) => ({
        id,
        key,
        mode,
        window: orNull(window),
        heldUntil: orNull(heldUntil),
      })),
  };
}
