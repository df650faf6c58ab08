import type { Engine } from "../engine/engine.js";
import { JOB_STATES, type JobState, WAITING_STATES } from "../model/job.js";
import type { Action, StoredJob } from "../store/store.js";
import { everyMatch, type Scan } from "./scan.js";

/** The states in which each action applies. */
export const STATES_OF: Record<Action, readonly JobState[]> = {
  retry: ["dead", "cancelled"],
  runNow: ["scheduled"],
  cancel: [...WAITING_STATES, "running"],
  delete: JOB_STATES,
};

const CHUNK = 1000;

export async function modifyByIds(engine: Engine, action: Action, ids: readonly string[]): Promise<number> {
  engine.transactions.assertOutside(action);
  let count = 0;
  for (let start = 0; start < ids.length; start += CHUNK) {
    count += await apply(
      engine,
      action,
      await engine.backend.find(ids.slice(start, start + CHUNK), "brief"),
      STATES_OF[action],
    );
  }
  return count;
}

/** Each page commits by itself, so a large change holds up nobody, and running it again resumes it. */
export async function modifyByScan(engine: Engine, action: Action, scan: Scan): Promise<number> {
  engine.transactions.assertOutside(action);
  let count = 0;
  for await (const jobs of everyMatch(engine.backend, scan)) count += await apply(engine, action, jobs, scan.states);
  return count;
}

async function apply(
  { backend }: Engine,
  action: Action,
  jobs: StoredJob[],
  states: readonly JobState[],
): Promise<number> {
  const changed = new Set(
    await backend.modify(
      action,
      jobs.map((job) => job.id),
      states,
    ),
  );
  const kind = action === "retry" || action === "runNow" ? "ready" : "revoked";
  const queues = new Set(jobs.filter((job) => changed.has(job.id)).map((job) => job.queue));
  if (kind === "ready" || states.includes("running")) for (const queue of queues) backend.signal({ kind, queue });
  return changed.size;
}
