import type { EnqueueResult } from "../../model/job.js";
import { hintsFor } from "../hints.js";
import type { NewJob, OrderKey } from "../store.js";
import { insertOnce } from "./dedup.js";
import { insert } from "./insert.js";
import { admit } from "./keys.js";
import { link } from "./parents.js";
import type { Step } from "./step.js";

export function keyOf({ queue, orderKey }: NewJob): OrderKey | null {
  return orderKey === null ? null : { queue, name: orderKey };
}

/** The caller admits their keys. */
export async function addJobs(step: Step, jobs: NewJob[]): Promise<EnqueueResult[]> {
  if (jobs.length === 0) return [];
  const results = jobs.some((job) => job.dedup)
    ? await insertOnce(step, jobs)
    : (await insert(step, jobs)).map((id): EnqueueResult => ({ id, outcome: "created" }));
  link(step, jobs, results);
  step.hints.add(...hintsFor(jobs));
  return results;
}

export async function enqueue(step: Step, jobs: NewJob[]): Promise<EnqueueResult[]> {
  const results = await addJobs(step, jobs);
  await admit(step, jobs.map(keyOf));
  return results;
}
