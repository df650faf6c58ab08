import type { Engine } from "../engine/engine.js";
import { toFields } from "../engine/held.js";
import type { Values } from "../engine/values.js";
import { decodeErrors } from "../model/attempt-errors.js";
import type { JobInfo } from "../model/job.js";
import { withoutSecrets } from "../model/secrets.js";
import { decodeSteps } from "../model/step.js";
import { PARENT_FAILED, type StoredJob } from "../store/store.js";

export const toDate = (time: number | null): Date | undefined => (time === null ? undefined : new Date(time));

export function toJobInfo(values: Values, job: StoredJob): JobInfo {
  return {
    ...toFields(values, job.queue, job),
    state: job.state,
    result: values.read(job.result),
    progress: values.read(job.progress),
    steps: decodeSteps(job.steps).map(({ name, at, result = null }) => ({
      name,
      result: values.read(result),
      at: new Date(at),
    })),
    attempt: job.attempts + (job.state === "running" ? 1 : 0),
    errors: decodeErrors(job.errors),
    priority: job.priority,
    cost: job.cost,
    blocksKey: job.blocksKey,
    worker: job.worker ?? undefined,
    createdAt: new Date(job.createdAt),
    runAt: new Date(job.runAt),
    expiresAt: job.expiresAt === PARENT_FAILED ? undefined : toDate(job.expiresAt),
    startedAt: toDate(job.startedAt),
    finishedAt: toDate(job.finishedAt),
  };
}

/** Jobs of one queue as people may see them. */
export async function toListed(engine: Engine, queue: string, jobs: StoredJob[]): Promise<JobInfo[]> {
  const infos = jobs.map((job) => toJobInfo(engine.values, job));
  if (!engine.redactor.isOn) return infos;
  const schema = await storedSchema(engine, queue);
  return infos.map((job) => withoutSecrets(job, engine.redactor.redact({ ...job, schema })));
}

export async function storedSchema({ catalog }: Engine, queue: string): Promise<Record<string, unknown> | undefined> {
  await catalog.flush();
  return (await catalog.read(queue)).policy.jsonSchema ?? undefined;
}
