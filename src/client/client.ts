import { atMost } from "../async/timers.js";
import type { Engine } from "../engine/engine.js";
import type { EventName, Listener } from "../engine/events.js";
import { closedError } from "../model/errors.js";
import type { Stats, Transaction, TransactionLike } from "../model/job.js";
import { checkFunction, checkNoOptions } from "../model/options.js";
import { type Queue, type QueueArgument, queueName } from "../model/queue.js";
import type { Duration } from "../model/time.js";
import type { WakeupState } from "../store/store.js";
import type { Handler } from "../worker/attempt.js";
import {
  parseGrace,
  QueueWorker,
  type StopOptions,
  type StopReport,
  type Worker,
  type WorkOptions,
} from "../worker/worker.js";
import { Jobs } from "./jobs.js";
import { type BulkJob, type EnqueueOptions, type EnqueueResult, Producer } from "./producer.js";
import { Queues } from "./queues.js";
import { type NackOptions, Receipts } from "./receipts.js";
import { type Delivery, type ReceiveOptions, Receiver } from "./receiver.js";
import { Results } from "./results.js";
import { Workers } from "./workers.js";

export interface Health {
  /** False while the client is closed, or its last attempt to look for jobs or claim them failed. */
  ok: boolean;
  error: unknown;
  /** When it last looked for jobs with success. Undefined in a client that has not consumed. */
  lastCycleAt: Date | undefined;
  wakeups: WakeupState;
}

const FLUSH_TIME = 500;

export class Client {
  readonly jobs: Jobs;
  readonly queues: Queues;
  readonly workers: Workers;
  readonly #engine: Engine;
  readonly #producer: Producer;
  readonly #receipts: Receipts;
  readonly #receiver: Receiver;
  readonly #results: Results;
  readonly #running = new Set<Worker>();
  #closing: Promise<StopReport> | undefined;

  /** @internal */
  constructor(engine: Engine) {
    this.#engine = engine;
    this.#producer = new Producer(engine);
    this.#receipts = new Receipts(engine);
    this.#receiver = new Receiver(engine, this.#receipts);
    this.#results = new Results(engine);
    this.jobs = new Jobs(engine, this.#results);
    this.queues = new Queues(engine);
    this.workers = new Workers(engine);
  }

  /** Without `tx`, it resolves once the job is committed. Calls that overlap share a commit. */
  enqueue<Input>(
    queue: QueueArgument<Input, unknown>,
    payload: NoInfer<Input>,
    options: EnqueueOptions = {},
  ): Promise<EnqueueResult> {
    return this.#producer.enqueue(queue, payload, options);
  }

  /** For a synchronous SQLite transaction, which only a thrown error can roll back. */
  enqueueSync<Input>(
    queue: QueueArgument<Input, unknown>,
    payload: NoInfer<Input>,
    options: EnqueueOptions & { tx: TransactionLike },
  ): EnqueueResult {
    return this.#producer.enqueueSync(queue, payload, options);
  }

  /** All or nothing. */
  enqueueMany<Input>(
    queue: QueueArgument<Input, unknown>,
    jobs: readonly BulkJob<NoInfer<Input>>[],
    options: { tx?: TransactionLike } = {},
  ): Promise<EnqueueResult[]> {
    return this.#producer.enqueueMany(queue, jobs, options);
  }

  /** Commits when the function returns, and rolls back when it throws. */
  async transaction<Result>(run: (tx: Transaction) => Result, options?: never): Promise<Awaited<Result>> {
    checkFunction(run, "fn");
    checkNoOptions(options, "transaction");
    return await this.#engine.transactions.run(async (tx) => run(tx));
  }

  /** Runs the queue's jobs until it is stopped. What the handler returns is the job's result. */
  work<Output>(
    queue: QueueArgument<unknown, Output>,
    handler: Handler<NoInfer<Output>>,
    options: WorkOptions = {},
  ): Worker {
    if (this.#closing) throw closedError();
    const onStopped = (): boolean => this.#running.delete(worker);
    const worker: Worker = new QueueWorker(this.#engine, queue as Queue, handler as Handler, options, onStopped);
    this.#running.add(worker);
    return worker;
  }

  /** Takes jobs under a lease, for a consumer that settles them by hand. */
  receive<Output>(queue: QueueArgument<unknown, Output>, options: ReceiveOptions = {}): Promise<Delivery<Output>[]> {
    return this.#engine.pending.add(this.#receiver.receive(queue as Queue, options)) as Promise<Delivery<Output>[]>;
  }

  async ack(receipt: string, result?: unknown, options?: never): Promise<void> {
    await this.#receipts.ack(await this.#receipts.redeem(receipt), result, options);
  }

  async nack(receipt: string, options: NackOptions = {}): Promise<void> {
    await this.#receipts.nack(await this.#receipts.redeem(receipt), options);
  }

  async extend(receipt: string, lease?: Duration): Promise<void> {
    const fence = this.#receipts.parse(receipt);
    await this.#receipts.extend(fence, lease ?? fence.lease);
  }

  async stats(queue: QueueArgument, options?: never): Promise<Stats> {
    checkNoOptions(options, "stats");
    return this.#engine.backend.stats(queueName(queue));
  }

  /** Gives the function that removes the listener. */
  on<Name extends EventName>(event: Name, listener: Listener<Name>): () => void {
    return this.#engine.events.on(event, listener);
  }

  health(): Health {
    const { pulse, backend } = this.#engine;
    const error = this.#closing ? closedError() : pulse.error;
    return { ok: error === undefined, error, lastCycleAt: pulse.lastCycleAt, wakeups: backend.wakeups() };
  }

  /** Stops the workers, lets open transactions end within the grace, and closes the store. */
  async close(options: StopOptions = {}): Promise<StopReport> {
    const grace = parseGrace(options, "close");
    this.#engine.transactions.assertOutside("close");
    const stops = [...this.#running].map((worker) => worker.stop({ grace }));
    this.#closing ??= this.#close(stops, performance.now() + grace);
    return this.#closing;
  }

  async #close(stops: Promise<StopReport>[], graceEndsAt: number): Promise<StopReport> {
    const engine = this.#engine;
    this.#receiver.close();
    const reports = await Promise.all(stops);
    await atMost(graceEndsAt - performance.now(), Promise.all([engine.pending.idle(), this.#producer.idle()]));
    await atMost(FLUSH_TIME, Promise.all([this.#producer.idle(), this.#results.close(), engine.stop()]));
    await engine.backend.close();
    return {
      released: reports.flatMap((report) => report.released),
      unreleased: reports.flatMap((report) => report.unreleased),
    };
  }
}
