import type { Engine } from "../engine/engine.js";
import type { ProcessRecord } from "../engine/presence.js";
import { checkNoOptions } from "../model/options.js";
import { pages, toScan } from "./scan.js";

export interface WorkerInfo {
  id: string;
  queue: string;
  concurrency: number;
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
    const { backend, presence, transactions } = this.#engine;
    if (!transactions.isInside()) await presence.flush();
    const workers = new Map<string, WorkerInfo>();
    for (const { value, updatedAt } of await backend.readRecords("process")) {
      const { host, pid, workers: entries } = JSON.parse(value) as ProcessRecord;
      for (const { id, queue, concurrency, startedAt } of entries) {
        workers.set(id, {
          id,
          queue,
          concurrency,
          host,
          pid,
          startedAt: new Date(startedAt),
          seenAt: new Date(updatedAt),
          jobs: [],
        });
      }
    }
    for (const queue of new Set([...workers.values()].map((worker) => worker.queue))) {
      for await (const page of pages(backend, toScan(queue, {}, ["running"]))) {
        for (const job of page) workers.get(job.worker ?? "")?.jobs.push(job.id);
      }
    }
    // A renewal during the scan moves a job ahead of it, where it is met again.
    return [...workers.values()].map((worker) => ({ ...worker, jobs: [...new Set(worker.jobs)] }));
  }
}
