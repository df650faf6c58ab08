import { andThen, type Eventually, inTurn } from "../async/eventually.js";
import type { Engine } from "../engine/engine.js";
import { type Destination, destinationOf } from "../engine/intake.js";
import { copyOf } from "../model/copy.js";
import { AftercommitError } from "../model/errors.js";
import type { EnqueueResult, TransactionLike } from "../model/job.js";
import { JOB_OPTIONS, type JobOptions, suggestJobOption } from "../model/job-options.js";
import { checkOptions, describe, invalidOption } from "../model/options.js";
import type { QueueArgument } from "../model/queue.js";
import type { NewJob } from "../store/store.js";
import { JobWriter } from "./job-writer.js";

export interface EnqueueOptions extends JobOptions {
  /** The job exists if this transaction commits, and never if it rolls back. */
  tx?: TransactionLike;
}

export interface BulkJob<Payload = unknown> extends JobOptions {
  payload: Payload;
}

/** One call's jobs. They are stored all or not at all. */
export interface Shipment {
  /** The queue or topic, and the number of payloads, for telemetry. */
  destination: string;
  count: number;
  tx: TransactionLike | undefined;
  prepare(): Eventually<NewJob[]>;
}

export const SINGLE_OPTIONS = ["tx", ...JOB_OPTIONS];
const BULK_FIELDS = ["payload", ...JOB_OPTIONS];

/**
 * Every job is checked before the first is written. Nothing is awaited before a write through `tx`, unless a
 * schema, a plugin or `tx` itself is asynchronous, so a synchronous driver's transaction is still open for it.
 */
export class Producer {
  readonly #engine: Engine;
  readonly #writer: JobWriter;

  constructor(engine: Engine) {
    this.#engine = engine;
    this.#writer = new JobWriter(engine);
  }

  async enqueue(queue: QueueArgument, payload: unknown, options: EnqueueOptions): Promise<EnqueueResult> {
    return (await this.send(this.#single("enqueue", queue, payload, options)))[0]!;
  }

  enqueueSync(queue: QueueArgument, payload: unknown, options: EnqueueOptions): EnqueueResult {
    return this.sendSync("enqueue", this.#single("enqueueSync", queue, payload, options))[0]!;
  }

  async enqueueMany(
    queue: QueueArgument,
    entries: readonly BulkJob[],
    options: { tx?: TransactionLike },
  ): Promise<EnqueueResult[]> {
    checkOptions(options, ["tx"], "enqueueMany");
    const to = destinationOf(queue, options.tx);
    checkEntries(entries, "enqueueMany");
    return this.send({
      destination: to.queue,
      count: entries.length,
      tx: to.tx,
      prepare: () => this.prepareAll(to, entries),
    });
  }

  prepareAll(to: Destination, entries: readonly BulkJob[]): Eventually<NewJob[]> {
    return mapEntries(entries, (entry) => this.#engine.intake.prepare(to, entry.payload, entry));
  }

  /** It may throw, and not reject. */
  send(shipment: Shipment): Promise<EnqueueResult[]> {
    const { observer } = this.#engine;
    if (!observer?.isOn) return this.#send(shipment);
    return observer.send(shipment.destination, shipment.count, () => this.#send(shipment));
  }

  /** `twin` is the call that can wait. */
  sendSync(twin: string, shipment: Shipment): EnqueueResult[] {
    const { backend, intake, observer } = this.#engine;
    const { tx } = shipment;
    if (tx === undefined) throw invalidOption("tx", "the handle of an open transaction", tx);
    const now = <Value>(value: Eventually<Value>): Value => {
      if (!(value instanceof Promise)) return value;
      value.catch(() => {});
      const message = `${twin}Sync cannot wait for a schema, a plugin or a tx that is asynchronous. Use ${twin}.`;
      throw new AftercommitError("INVALID_ARGUMENT", message, { field: "queue" });
    };
    const run = (): EnqueueResult[] => {
      const jobs = now(this.#checked(now(shipment.prepare()), tx));
      return jobs.length === 0 ? [] : now(intake.written(jobs, backend.enqueueSync(jobs, tx), false));
    };
    return observer?.isOn ? observer.send(shipment.destination, shipment.count, run) : run();
  }

  idle(): Promise<void> {
    return this.#writer.idle();
  }

  #single(call: string, queue: QueueArgument, payload: unknown, options: EnqueueOptions): Shipment {
    checkOptions(options, SINGLE_OPTIONS, call, suggestJobOption);
    const to = destinationOf(queue, options.tx);
    const prepare = (): Eventually<NewJob[]> => {
      const job = this.#engine.intake.prepare(to, payload, options);
      return job instanceof Promise ? Promise.all([job]) : [job];
    };
    return { destination: to.queue, count: 1, tx: to.tx, prepare };
  }

  #send({ prepare, tx }: Shipment): Promise<EnqueueResult[]> {
    if (tx === undefined) this.#engine.transactions.assertOutside("A write without tx", "Pass { tx }.");
    const prepared = prepare();
    const jobs =
      prepared instanceof Promise ? prepared.then((all) => this.#checked(all, tx)) : this.#checked(prepared, tx);
    // `close` waits for a call that has not reached the writer yet.
    return jobs instanceof Promise
      ? this.#engine.pending.add(jobs.then((all) => this.#write(all, tx)))
      : this.#write(jobs, tx);
  }

  #write(jobs: NewJob[], tx: TransactionLike | undefined): Promise<EnqueueResult[]> {
    const { intake } = this.#engine;
    if (jobs.length === 0) return Promise.resolve([]);
    const writing = this.#writer.write(jobs, tx);
    return intake.hasHooks ? writing.then((results) => intake.written(jobs, results, tx === undefined)) : writing;
  }

  #checked(jobs: NewJob[], tx: TransactionLike | undefined): Eventually<NewJob[]> {
    if (!jobs.some(hasParents)) return jobs;
    const ids = new Set(jobs.flatMap((job) => job.parents?.jobs.filter((ref) => typeof ref === "string") ?? []));
    if (ids.size === 0) return jobs;
    return andThen(this.#engine.backend.missing([...ids], tx), ([unknown]) => {
      if (unknown === undefined) return jobs;
      const message = `after names job ${describe(unknown)}, and there is none. It is in another open transaction, or it was deleted, or its queue's retention has passed.`;
      throw new AftercommitError("JOB_NOT_FOUND", message, { field: "after" });
    });
  }
}

const hasParents = (job: NewJob): boolean => job.parents !== null;

export function checkEntries(entries: unknown, call: string, field = "jobs"): void {
  if (Array.isArray(entries)) return;
  const message = `${call} takes an array such as [{ payload }], not ${describe(entries)}.`;
  throw new AftercommitError("INVALID_ARGUMENT", message, { field });
}

/** An error names the entry at fault. */
export function mapEntries<Result>(
  entries: readonly BulkJob[],
  map: (entry: BulkJob) => Eventually<Result>,
  field = "jobs",
): Eventually<Result[]> {
  let reached = 0;
  const mapOne = (entry: BulkJob, index: number): Eventually<Result> => {
    reached = index;
    checkOptions(entry, BULK_FIELDS, "an entry", suggestJobOption);
    return map(entry);
  };
  return naming(
    () => `${field}[${reached}]`,
    () => inTurn(entries, mapOne, copyOf),
  );
}

/** Puts the name of a part of the input before the library's errors. */
export function naming<Result>(part: () => string, run: () => Eventually<Result>): Eventually<Result> {
  const rethrow = (error: unknown): never => {
    if (!(error instanceof AftercommitError)) throw error;
    const { code, message, field = "options" } = error;
    throw new AftercommitError(code, `${part()}: ${message}`, {
      field: field === "options" ? part() : `${part()}.${field}`,
    });
  };
  try {
    const result = run();
    return result instanceof Promise ? result.catch(rethrow) : result;
  } catch (error) {
    return rethrow(error);
  }
}
