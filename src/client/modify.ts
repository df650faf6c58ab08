import { nextTurn } from "../async/timers.js";
import type { Engine } from "../engine/engine.js";
import { JOB_STATES, type JobState, WAITING_STATES } from "../model/job.js";
import { compareIds } from "../store/layout.js";
import type { Action, StoredJob, Terms } from "../store/store.js";
import { everyMatch, type Scan } from "./scan.js";

/** The states in which each action applies. */
export const STATES_OF: Record<Action, readonly JobState[]> = {
  retry: ["dead", "cancelled"],
  runNow: ["scheduled", "blocked"],
  postpone: WAITING_STATES,
  skip: ["dead"],
  cancel: [...WAITING_STATES, "running"],
  delete: JOB_STATES,
};

const CHUNK = 1000;

/** Each chunk lets its keys go on. So what leaves a key's line goes last first, and what returns goes first first. */
export async function modifyByIds(
  engine: Engine,
  action: Action,
  ids: readonly string[],
  states = STATES_OF[action],
  { only = () => true, ...terms }: Terms & { only?: (job: StoredJob) => boolean } = {},
): Promise<number> {
  engine.transactions.assertOutside(action);
  const ordered = ids.toSorted(action === "retry" ? compareIds : (a, b) => compareIds(b, a));
  let count = 0;
  for (let start = 0; start < ordered.length; start += CHUNK) {
    if (start > 0) await nextTurn();
    const jobs = await engine.backend.find(ordered.slice(start, start + CHUNK), "brief");
    count += await apply(engine, action, jobs.filter(only), states, terms);
  }
  if (!["runNow", "postpone", "skip"].includes(action)) await engine.resolver.finish();
  return count;
}

/** Each page commits by itself, so a large change holds up nobody, and running it again resumes it. */
export async function modifyByScan(engine: Engine, action: Action, scan: Scan, terms: Terms = {}): Promise<number> {
  engine.transactions.assertOutside(action);
  const keyed = new Set<string>();
  let count = 0;
  for await (const jobs of everyMatch(engine, scan)) {
    for (const job of jobs) if (job.orderKey !== null) keyed.add(job.id);
    const free = jobs.filter((job) => job.orderKey === null);
    if (free.length > 0) count += await apply(engine, action, free, scan.states, terms);
  }
  return count + (await modifyByIds(engine, action, [...keyed], scan.states, terms));
}

async function apply(
  { backend }: Engine,
  action: Action,
  jobs: StoredJob[],
  states: readonly JobState[],
  terms?: Terms,
): Promise<number> {
  const changed = new Set(
    await backend.modify(
      action,
      jobs.map((job) => job.id),
      states,
      terms,
    ),
  );
  // A job that goes may free an order key, or a place under a limit.
  const kinds = states.includes("running")
    ? (["ready", "scheduled", "revoked"] as const)
    : (["ready", "scheduled"] as const);
  const queues = new Set(jobs.filter((job) => changed.has(job.id)).map((job) => job.queue));
  for (const queue of queues) for (const kind of kinds) backend.signal({ kind, queue });
  return changed.size;
}

/** Deletes the dedup keys and the rate spending of a queue, or of one tenant in it. */
export async function forgetKeys({ backend }: Engine, queue: string, tenant: string | null): Promise<void> {
  while ((await backend.forget(queue, tenant, CHUNK)) === CHUNK) await nextTurn();
}
