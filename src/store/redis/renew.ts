import type { Renewal } from "../store.js";
import type { Database } from "./database.js";
import { CHANGES } from "./lua/changes.js";
import { withoutNulls } from "./packing.js";
import { lua, Script } from "./script.js";

const RENEW = new Script<string[]>(
  "changes",
  lua(CHANGES)`
local function main(renewals)
  local renewed = {}
  for _, renewal in ipairs(renewals) do
    local id, job = renewal.id, getJob(renewal.id)
    if job and job.state == RUNNING and job.claim == renewal.claim then
      changeJob(id, { position = now + renewal.lease, startedAt = job.startedAt or renewal.started and now })
      putText('progress', id, renewal.progress)
      putText('steps', id, renewal.steps)
      renewed[#renewed + 1] = id
    end
  end
  return renewed
end`,
);

export async function renew(db: Database, renewals: Renewal[]): Promise<string[]> {
  const renewed = await db.byPartition(
    renewals,
    ({ id }) => db.partitions.ofJob(id),
    (partition, batch) => db.run(RENEW, partition, batch.map(withoutNulls)),
  );
  return renewed.flat();
}
