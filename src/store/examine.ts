import { schemaProblem } from "./migrations.js";
import type { Backend, Finding } from "./store.js";

export async function examine(backend: Backend): Promise<Finding[]> {
  return [...(await backend.diagnose()), await schemaFinding(backend)];
}

async function schemaFinding(backend: Backend): Promise<Finding> {
  const check = "schema";
  const version = await backend.schemaVersion();
  const problem = schemaProblem(version);
  if (!problem) return { check, status: "ok", message: `The tables are at version ${version.installed}.` };
  // The next connect() installs what is missing, unless it is told not to.
  return { check, status: problem.code === "SCHEMA_OUTDATED" ? "warning" : "error", message: problem.message };
}
