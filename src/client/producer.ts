import { Batcher } from "../async/batcher.js";
import { nextTurn } from "../async/timers.js";
import type { Engine } from "../engine/engine.js";
import { applySchema } from "../model/contract.js";
import { AftercommitError } from "../model/errors.js";
import type { TransactionLike } from "../model/job.js";
import { checkOptions, describe, invalidOption } from "../model/options.js";
import { isDefinition, type QueueArgument, queueName } from "../model/queue.js";
import type { NewJob } from "../store/store.js";
import { JOB_OPTIONS, type JobOptions, toNewJob } from "./new-job.js";

export interface EnqueueOptions extends JobOptions {
  /** The job exists if this transaction commits, and never if it rolls back. */
  tx?: TransactionLike;
}

export interface BulkJob<Payload = unknown> extends JobOptions {
  payload: Payload;
}

export interface EnqueueResult {
  id: string;
  outcome: "created" | "duplicate" | "replaced";
}

const SINGLE_OPTIONS = ["tx", ...JOB_OPTIONS];
const BULK_FIELDS = ["payload", ...JOB_OPTIONS];
const STATEMENT_JOBS = 2000;
const STATEMENT_BYTES = 4 * 1024 * 1024;

const weigh = (job: NewJob): number =>
  1 / STATEMENT_JOBS + (job.payload.length + (job.headers?.length ?? 0)) / STATEMENT_BYTES;
const created = (id: string): EnqueueResult => ({ id, outcome: "created" });

/**
 * Every job is checked before the first is written. Nothing is awaited before a write through `tx`, unless
 * the schema is asynchronous, so a synchronous driver's transaction is still open for it.
 */
export class Producer {
  readonly #engine: Engine;
  readonly #batcher: Batcher<NewJob[], string[]>;

  constructor(engine: Engine) {
    this.#engine = engine;
    this.#batcher = new Batcher({
      weigh: (jobs) => jobs.reduce((sum, job) => sum + weigh(job), 0),
      async write(calls) {
        const ids = await engine.backend.enqueue(calls.length === 1 ? calls[0]! : calls.flat());
        let next = 0;
        return calls.map((jobs) => jobs.map(() => ids[next++]!));
      },
    });
  }

  async enqueue(queue: QueueArgument, payload: unknown, options: EnqueueOptions): Promise<EnqueueResult> {
    checkOptions(options, SINGLE_OPTIONS, "enqueue");
    const job = this.#prepare(queue, queueName(queue), payload, options);
    const [id] = await this.#write(queue, [job instanceof Promise ? await job : job], options.tx);
    return created(id!);
  }

  enqueueSync(queue: QueueArgument, payload: unknown, options: EnqueueOptions): EnqueueResult {
    checkOptions(options, SINGLE_OPTIONS, "enqueueSync");
    if (options.tx === undefined) throw invalidOption("tx", "the handle of an open transaction", options.tx);
    const job = this.#prepare(queue, queueName(queue), payload, options);
    if (job instanceof Promise) {
      job.catch(() => {});
      const message = "enqueueSync cannot wait for this queue's schema, which is asynchronous. Use enqueue.";
      throw new AftercommitError("INVALID_ARGUMENT", message, { field: "queue" });
    }
    if (isDefinition(queue)) this.#engine.catalog.declare(queue);
    return created(this.#engine.backend.enqueueSync([job], options.tx)[0]!);
  }

  async enqueueMany(
    queue: QueueArgument,
    entries: readonly BulkJob[],
    options: { tx?: TransactionLike },
  ): Promise<EnqueueResult[]> {
    const name = queueName(queue);
    checkOptions(options, ["tx"], "enqueueMany");
    if (!Array.isArray(entries)) {
      const message = `enqueueMany takes an array such as [{ payload }], not ${describe(entries)}.`;
      throw new AftercommitError("INVALID_ARGUMENT", message, { field: "jobs" });
    }
    const jobs: NewJob[] = [];
    try {
      for (const entry of entries) {
        checkOptions(entry, BULK_FIELDS, "an entry");
        const job = this.#prepare(queue, name, entry.payload, entry);
        jobs.push(job instanceof Promise ? await job : job);
      }
    } catch (error) {
      throw error instanceof AftercommitError ? atIndex(error, jobs.length) : error;
    }
    return jobs.length === 0 ? [] : (await this.#write(queue, jobs, options.tx)).map(created);
  }

  idle(): Promise<void> {
    return this.#batcher.idle();
  }

  // The store keeps what was sent. A schema's output may not be JSON, so each consumer works it out again.
  #prepare(queue: QueueArgument, name: string, payload: unknown, options: JobOptions): NewJob | Promise<NewJob> {
    const job = toNewJob(name, payload, options, this.#engine.maxPayloadBytes);
    const checked = typeof queue !== "string" && queue.schema && applySchema(queue.schema, payload, "payload");
    return checked instanceof Promise ? checked.then(() => job) : job;
  }

  #write(queue: QueueArgument, jobs: NewJob[], tx: TransactionLike | undefined): Promise<string[]> {
    const { backend, catalog, transactions } = this.#engine;
    if (tx === undefined) transactions.assertOutside("An enqueue without tx", "Pass { tx }.");
    if (typeof queue !== "string") catalog.declare(queue);
    if (tx !== undefined && backend.singleWriter) return backend.enqueue(jobs, tx);
    const chunks = split(jobs);
    if (tx !== undefined) return this.#writeChunks(chunks, tx);
    return chunks.length === 1 ? this.#batcher.add(jobs) : transactions.run((own) => this.#writeChunks(chunks, own));
  }

  async #writeChunks(chunks: NewJob[][], tx: TransactionLike): Promise<string[]> {
    const ids: string[][] = [];
    for (const chunk of chunks) {
      if (ids.length > 0) await nextTurn();
      ids.push(await this.#engine.backend.enqueue(chunk, tx));
    }
    return ids.flat();
  }
}

function split(jobs: NewJob[]): NewJob[][] {
  const chunks: NewJob[][] = [];
  let weight = 1;
  for (const job of jobs) {
    if (weight >= 1) {
      chunks.push([]);
      weight = 0;
    }
    chunks.at(-1)!.push(job);
    weight += weigh(job);
  }
  return chunks;
}

function atIndex({ code, message, field }: AftercommitError, index: number): AftercommitError {
  const entry = `jobs[${index}]`;
  return new AftercommitError(code, `${entry}: ${message}`, {
    field: field === "options" ? entry : `${entry}.${field}`,
  });
}
