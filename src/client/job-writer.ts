import { Batchers } from "../async/batchers.js";
import { nextTurn } from "../async/timers.js";
import type { Engine } from "../engine/engine.js";
import { DedupKeyBusy } from "../model/errors.js";
import type { EnqueueResult, TransactionLike } from "../model/job.js";
import { groupBy, toChunks, weigh } from "../store/batches.js";
import { whenKeysAreFree } from "../store/busy-keys.js";
import type { NewJob, Partitions } from "../store/store.js";

/** Writes one call's jobs, all or none: in a statement that calls share, or in a transaction. */
export class JobWriter {
  readonly #engine: Engine;
  readonly #batcher: Batchers<NewJob[], EnqueueResult[] | undefined>;

  constructor(engine: Engine) {
    this.#engine = engine;
    const { partitions } = engine.backend;
    this.#batcher = new Batchers(partitions && ((jobs) => partitionOf(partitions, jobs)), {
      weigh: (jobs) => jobs.reduce((sum, job) => sum + weigh(job), 0),
      write: (calls) => this.#writeTogether(calls),
    });
  }

  write(jobs: NewJob[], tx: TransactionLike | undefined): Promise<EnqueueResult[]> {
    const { backend, transactions, pending } = this.#engine;
    if (tx !== undefined && backend.singleWriter) return backend.enqueue(jobs, tx);
    const chunks = toChunks(jobs, weigh);
    if (tx !== undefined) return this.#writeChunks(chunks, tx);
    if (chunks.length > 1 && !backend.hasTransactions) return pending.add(backend.enqueue(jobs));
    if (chunks.length > 1) return transactions.run((own) => this.#writeChunks(chunks, own));
    const shared = this.#batcher.add(jobs);
    if (!hasDedup(jobs)) return shared as Promise<EnqueueResult[]>;
    return pending.add(shared.then((results) => results ?? this.#writeWhenFree(jobs)));
  }

  idle(): Promise<void> {
    return this.#batcher.idle();
  }

  /** If an open transaction holds a dedup key, the calls that have one get no result, and hold up no other. */
  async #writeTogether(calls: NewJob[][]): Promise<(EnqueueResult[] | undefined)[]> {
    try {
      const results = await this.#writeByQueue(calls.length === 1 ? calls[0]! : ([] as NewJob[]).concat(...calls));
      let next = 0;
      return calls.map((call) => call.map(() => results[next++]!));
    } catch (error) {
      if (!(error instanceof DedupKeyBusy)) throw error;
      const others = await this.#writeTogether(calls.filter((jobs) => !hasDedup(jobs)));
      return calls.map((jobs) => (hasDedup(jobs) ? undefined : others.shift()));
    }
  }

  /** Each queue's jobs go together, as one run costs far less than many. Parents are named by their places. */
  async #writeByQueue(jobs: NewJob[]): Promise<EnqueueResult[]> {
    const { backend } = this.#engine;
    if (jobs.length === 0) return [];
    if (jobs.every(({ queue }) => queue === jobs[0]!.queue) || jobs.some((job) => job.parents))
      return backend.enqueue(jobs);
    const places = [...groupBy(jobs.keys(), (at) => jobs[at]!.queue).values()].flat();
    const results = new Array<EnqueueResult>(jobs.length);
    (await backend.enqueue(places.map((at) => jobs[at]!))).forEach((result, at) => {
      results[places[at]!] = result;
    });
    return results;
  }

  #writeWhenFree(jobs: NewJob[]): Promise<EnqueueResult[]> {
    const advice = "Nothing was written. If the call is made from inside that transaction, pass { tx }.";
    return whenKeysAreFree(this.#engine.timeout, advice, () => this.#writeByQueue(jobs));
  }

  async #writeChunks(chunks: NewJob[][], tx: TransactionLike): Promise<EnqueueResult[]> {
    const results: EnqueueResult[] = [];
    for (const chunk of chunks) {
      if (results.length > 0) await nextTurn();
      results.push(...(await this.#engine.backend.enqueue(results.length > 0 ? byIds(chunk, results) : chunk, tx)));
    }
    return results;
  }
}

/** Parents that an earlier chunk has written are named by their ids. */
function byIds(chunk: NewJob[], written: EnqueueResult[]): NewJob[] {
  return chunk.map((job, at) => {
    if (!job.parents) return job;
    const jobs = job.parents.jobs.map((ref) =>
      typeof ref === "number" && at + ref < 0 ? written.at(at + ref)!.id : ref,
    );
    return { ...job, parents: { ...job.parents, jobs } };
  });
}

function hasDedup(jobs: NewJob[]): boolean {
  return jobs.some((job) => job.dedup);
}

/** Calls that span partitions share a number of their own. */
function partitionOf(partitions: Partitions, jobs: NewJob[]): number {
  const { queue } = jobs[0]!;
  const first = partitions.ofQueue(queue);
  return jobs.every((job) => job.queue === queue || partitions.ofQueue(job.queue) === first) ? first + 1 : 0;
}
