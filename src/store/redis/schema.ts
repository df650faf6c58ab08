import type { SchemaVersion } from "../store.js";
import type { Database } from "./database.js";
import { CORE } from "./lua/core.js";
import { lua, Script } from "./script.js";

const LATEST = 1;

const READ = new Script<(string | null)[]>(
  "reads",
  lua(CORE)`local function main() return call('HMGET', key('schema'), 'version', 'lastBreaking', 'partitions') end`,
);

const INSTALL = new Script<null>(
  "changes",
  lua(CORE)`
local function main(request)
  if exists(key('schema')) then return end
  call('HSET', key('schema'), 'version', ${LATEST}, 'lastBreaking', ${LATEST}, 'partitions', request.partitions)
end`,
);

/** `partitions` is 0 until the store is installed, and never changes after. */
export async function readSchema(db: Database): Promise<{ version: SchemaVersion; partitions: number }> {
  const [installed = 0, lastBreaking = 0, partitions = 0] = (await db.run(READ, 0, {})).map(Number);
  return { version: { installed, lastBreaking, latest: LATEST }, partitions };
}

export async function migrate(db: Database): Promise<void> {
  await db.run(INSTALL, 0, { partitions: db.partitions.all.length });
}
