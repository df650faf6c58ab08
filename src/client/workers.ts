import type { Engine } from "../engine/engine.js";
import type { ProcessRecord } from "../engine/presence.js";
import { checkNoOptions } from "../model/options.js";
import { isPattern, placeIn } from "../model/patterns.js";
import { pages, toScan } from "./scan.js";

export interface WorkerInfo {
  id: string;
  /** The names and patterns that it was given. */
  queues: string[];
  except: string[];
  /** Its maximum, if it scales. */
  concurrency: number;
  application: string | undefined;
  instance: string;
  host: string;
  pid: number;
  startedAt: Date;
  /** A worker that goes silent leaves the list after 30 s. */
  seenAt: Date;
  /** The ids of the jobs that it runs, or has claimed and is about to run. */
  jobs: string[];
}

/** `client.workers`. */
export class Workers {
  readonly #engine: Engine;

  /** @internal */
  constructor(engine: Engine) {
    this.#engine = engine;
  }

  /** The workers of every process. */
  async list(options?: never): Promise<WorkerInfo[]> {
    checkNoOptions(options, "list");
    const { backend } = this.#engine;
    const listed = await listWorkers(this.#engine);
    const workers = new Map(listed.map((worker) => [worker.id, worker]));
    const given = new Set(listed.flatMap((worker) => worker.queues));
    const names = [...given].some(isPattern) ? await backend.queueNames() : [...given];
    for (const queue of names.filter((name) => listed.some((worker) => placeIn(worker, name) >= 0))) {
      for await (const page of pages(this.#engine, toScan(queue, {}, ["running"]))) {
        for (const job of page) workers.get(job.worker ?? "")?.jobs.push(job.id);
      }
    }
    // A renewal during the scan moves a job ahead of it, where it is met again.
    return [...workers.values()].map((worker) => ({ ...worker, jobs: [...new Set(worker.jobs)] }));
  }
}

/** Without their jobs. */
export async function listWorkers({ backend, presence, transactions }: Engine): Promise<WorkerInfo[]> {
  if (!transactions.isInside()) await presence.flush();
  return (await backend.readRecords("process")).flatMap(({ value, updatedAt }) => {
    const { host, pid, application, instance, workers } = JSON.parse(value) as ProcessRecord;
    return workers.map((worker) => ({
      ...worker,
      application,
      instance,
      host,
      pid,
      startedAt: new Date(worker.startedAt),
      seenAt: new Date(updatedAt),
      jobs: [],
    }));
  });
}
