import { atMost } from "../async/timers.js";
import type { Engine } from "../engine/engine.js";
import type { EventName, Listener } from "../engine/events.js";
import type { BatchHandler } from "../model/batch.js";
import { closedError } from "../model/errors.js";
import type { EnqueueResult, Stats, Transaction, TransactionLike } from "../model/job.js";
import { NO_CONTEXT } from "../model/job-context.js";
import { checkBoolean, checkFunction, checkNoOptions, checkOptions } from "../model/options.js";
import { type Queue, type QueueArgument, queueName } from "../model/queue.js";
import type { Duration } from "../model/time.js";
import type { Topic, TopicArgument } from "../model/topic.js";
import { examine } from "../store/examine.js";
import { schemaProblem } from "../store/migrations.js";
import type { Finding, WakeupState } from "../store/store.js";
import type { Handler } from "../worker/attempt.js";
import { BATCHING_OPTIONS, Batching, type BatchingOptions } from "../worker/batching.js";
import { oneByOne } from "../worker/call.js";
import type { StopReport } from "../worker/queue-worker.js";
import { parseGrace, type StopOptions, WORK_OPTIONS, type Worker, type WorkOptions } from "../worker/worker.js";
import type { Workforce } from "../worker/workforce.js";
import { Atomic, type Step } from "./atomic.js";
import { Audit } from "./audit.js";
import { Contracts, type Definition, toDefinition } from "./contracts.js";
import { Jobs } from "./jobs.js";
import type { ScheduleOptions } from "./new-schedule.js";
import { type Outboxed, type OutboxOptions, outboxed } from "./outbox.js";
import type { Plugin } from "./plugins.js";
import { type BulkJob, type EnqueueOptions, Producer } from "./producer.js";
import { type BroadcastMessage, Publisher, type PublishResult } from "./publisher.js";
import { Queues } from "./queues.js";
import { type NackOptions, Receipts, type ReleaseOptions } from "./receipts.js";
import { type Delivery, type ReceiveOptions, Receiver } from "./receiver.js";
import { Results } from "./results.js";
import { type ScheduleInfo, Schedules } from "./schedules.js";
import { Shelf } from "./shelf.js";
import { type SubscribeOptions, Subscriptions } from "./subscriptions.js";
import { Tenants } from "./tenants.js";
import { Workers } from "./workers.js";
import {
  type EnqueueBatchOptions,
  type EnqueuedBatch,
  enqueueBatch,
  enqueueWorkflow,
  type WorkflowJob,
} from "./workflows.js";

export interface Health {
  /** False while the client is closed, or its last attempt to look for jobs or claim them failed. */
  ok: boolean;
  error: unknown;
  /** When it last looked for jobs with success. Undefined in a client that has not consumed. */
  lastCycleAt: Date | undefined;
  wakeups: WakeupState;
}

export interface BatchOptions<Payload = unknown> extends WorkOptions, BatchingOptions<Payload> {}

/** A queue or a pattern such as "mail.*", or a list of them. */
type WorkSource<Input, Output> = QueueArgument<Input, Output> | readonly QueueArgument<Input, Output>[];

const FLUSH_TIME = 500;

export class Client {
  readonly audit: Audit;
  readonly contracts: Contracts;
  readonly jobs: Jobs;
  readonly queues: Queues;
  readonly workers: Workers;
  readonly schedules: Schedules;
  readonly subscriptions: Subscriptions;
  readonly tenants: Tenants;
  readonly #atomic: Atomic;
  readonly #engine: Engine;
  readonly #producer: Producer;
  readonly #publisher: Publisher;
  #plugins: Plugin[] = [];
  readonly #receipts: Receipts;
  readonly #receiver: Receiver;
  readonly #results: Results;
  readonly #workforce: Workforce;
  #closing: Promise<StopReport> | undefined;

  /** @internal */
  constructor(engine: Engine, workforce: Workforce) {
    this.#workforce = workforce;
    this.#engine = engine;
    this.#producer = new Producer(engine);
    this.#publisher = new Publisher(engine, this.#producer);
    this.#receipts = new Receipts(engine);
    this.#receiver = new Receiver(engine, this.#receipts);
    this.#atomic = new Atomic(engine, this.#producer, this.#publisher, this.#receipts);
    this.#results = new Results(engine);
    this.audit = new Audit(engine);
    this.contracts = new Contracts(engine);
    this.jobs = new Jobs(engine, this.#results, this.contracts);
    this.queues = new Queues(engine);
    this.workers = new Workers(engine);
    this.schedules = new Schedules(engine);
    this.subscriptions = new Subscriptions(engine);
    this.tenants = new Tenants(engine);
  }

  /** @internal For the cache and the change history. */
  get engine(): Engine {
    return this.#engine;
  }

  /** @internal Gives the function that undoes it. */
  closeWith(name: string, close: () => Promise<void>): () => void {
    if (this.#closing) throw closedError();
    const plugin = { name, close };
    this.#plugins = [plugin, ...this.#plugins];
    return () => {
      this.#plugins = this.#plugins.filter((other) => other !== plugin);
    };
  }

  /** @internal */
  async install(plugin: Plugin): Promise<void> {
    for (const [event, listener] of Object.entries(plugin.events ?? {}))
      this.on(event as EventName, listener as Listener<EventName>);
    await plugin.setup?.(this);
    this.#plugins.unshift(plugin);
  }

  /** Stores what a queue's or a topic's definition states, as its first use would. */
  async declare(definition: Definition, options?: never): Promise<void> {
    checkNoOptions(options, "declare");
    const checked = toDefinition(definition);
    this.#engine.transactions.assertOutside("declare");
    await (checked.kind === "queue" ? this.#engine.catalog.add(checked) : this.#engine.topics.add(checked));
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

  /** Jobs that wait for one another by name. All or nothing. */
  enqueueWorkflow<Payloads extends Record<string, unknown>>(
    jobs: { [Name in keyof Payloads]: WorkflowJob<Payloads[Name]> },
    options: { tx?: TransactionLike } = {},
  ): Promise<Record<keyof Payloads, EnqueueResult>> {
    return enqueueWorkflow(this.#engine, this.#producer, jobs, options) as Promise<
      Record<keyof Payloads, EnqueueResult>
    >;
  }

  /** As `enqueueMany`, with one more job that runs once they have all ended. */
  enqueueBatch<Input, Completion>(
    queue: QueueArgument<Input, unknown>,
    jobs: readonly BulkJob<NoInfer<Input>>[],
    options: EnqueueBatchOptions<Completion>,
  ): Promise<EnqueuedBatch> {
    return enqueueBatch(this.#engine, this.#producer, queue, jobs, options);
  }

  /** Stores a subscription of a topic or a pattern such as "order.*". Subscribing again replaces its filter. */
  subscribe<Input>(
    topic: Topic<NoInfer<Input>, unknown> | string,
    queue: QueueArgument<Input, unknown>,
    options: SubscribeOptions = {},
  ): Promise<void> {
    return this.subscriptions.declare(topic, queue, options);
  }

  /** Enqueues one job for each subscription that matches. All or nothing. */
  publish<Input>(
    topic: TopicArgument<Input, unknown>,
    payload: NoInfer<Input>,
    options: EnqueueOptions = {},
  ): Promise<PublishResult> {
    return this.#publisher.publish(topic, payload, options);
  }

  /** For a synchronous SQLite transaction, as `enqueueSync` is. */
  publishSync<Input>(
    topic: TopicArgument<Input, unknown>,
    payload: NoInfer<Input>,
    options: EnqueueOptions & { tx: TransactionLike },
  ): PublishResult {
    return this.#publisher.publishSync(topic, payload, options);
  }

  publishMany<Input>(
    topic: TopicArgument<Input, unknown>,
    messages: readonly BulkJob<NoInfer<Input>>[],
    options: { tx?: TransactionLike } = {},
  ): Promise<PublishResult[]> {
    return this.#publisher.publishMany(topic, messages, options);
  }

  /** Tells every process that listens now. It is not durable, and makes no job. */
  broadcast<Input>(topic: TopicArgument<Input, unknown>, payload: NoInfer<Input>, options?: never): Promise<void> {
    return this.#publisher.broadcast(topic, payload, options);
  }

  /** Hears the broadcasts to a topic or a pattern. Resolves, once it listens, to the function that ends it. */
  async listen<Output>(
    topic: TopicArgument<unknown, Output>,
    listener: (message: BroadcastMessage<NoInfer<Output>>) => unknown,
  ): Promise<() => void> {
    if (this.#closing) throw closedError();
    return this.#publisher.listen(
      topic,
      listener as (message: BroadcastMessage) => unknown,
      () => this.#closing !== undefined,
    );
  }

  /** A twin whose calls are stored in the surrounding transaction, and run on `service` after its commit. */
  outboxed<Service extends object>(service: Service, options: OutboxOptions<Service> = {}): Outboxed<Service> {
    return outboxed(
      this,
      this.#engine,
      service as Record<string, unknown>,
      options as OutboxOptions,
    ) as Outboxed<Service>;
  }

  /** The limit for a payload, result or progress value. */
  get maxPayloadBytes(): number {
    return this.#engine.settings.maxPayloadBytes;
  }

  /** False on Redis, where `transaction`, `job.transaction` and `tx` are errors. */
  get hasTransactions(): boolean {
    return this.#engine.backend.hasTransactions;
  }

  /** Commits when the function returns, and rolls back when it throws. */
  async transaction<Result>(run: (tx: Transaction) => Result, options?: never): Promise<Awaited<Result>> {
    checkFunction(run, "fn");
    checkNoOptions(options, "transaction");
    return await this.#engine.transactions.run(async (tx) => run(tx));
  }

  /** Runs the queue's jobs until it is stopped. What the handler returns is the job's result. */
  work<Output>(
    queue: WorkSource<unknown, Output>,
    handler: Handler<NoInfer<Output>>,
    options: WorkOptions = {},
  ): Worker {
    if (this.#closing) throw closedError();
    checkFunction(handler, "handler");
    checkOptions(options, WORK_OPTIONS, "work");
    return this.#workforce.hire(queue, oneByOne(handler as Handler), options);
  }

  /** As `work`, with up to `size` jobs in each call. */
  workBatch<Input, Output>(
    queue: WorkSource<Input, Output>,
    handler: BatchHandler<NoInfer<Output>>,
    options: BatchOptions<NoInfer<Input>> = {},
  ): Worker {
    if (this.#closing) throw closedError();
    checkFunction(handler, "handler");
    checkOptions(options, [...WORK_OPTIONS, ...BATCHING_OPTIONS], "workBatch");
    return this.#workforce.hire(queue, new Batching(handler as BatchHandler, options as BatchOptions), options);
  }

  /** Stores a schedule, which every consuming process then helps to run. An unchanged declaration does nothing. */
  async schedule<Input>(name: string, options: ScheduleOptions<Input>): Promise<ScheduleInfo> {
    if (this.#closing) throw closedError();
    return this.schedules.declare(name, options);
  }

  /** Takes jobs under a lease, for a consumer that settles them by hand. */
  receive<Output>(queue: QueueArgument<unknown, Output>, options: ReceiveOptions = {}): Promise<Delivery<Output>[]> {
    return this.#engine.pending.add(this.#receiver.receive(queue as Queue, options)) as Promise<Delivery<Output>[]>;
  }

  /** The delivery of a receipt once more, in any process, for as long as it is not settled. */
  redeliver(receipt: string): Promise<Delivery> {
    return this.#receiver.redeliver(receipt);
  }

  /** A delivery whose lease has ended can be finished until a sweep takes it back, unless `withinLease` is set. */
  async ack(receipt: string, result?: unknown, options: { withinLease?: boolean } = {}): Promise<void> {
    checkOptions(options, ["withinLease"], "ack");
    const held = await this.#receipts.redeem(
      receipt,
      checkBoolean(options.withinLease ?? false, "withinLease") ? "leased" : undefined,
    );
    await this.#receipts.ack(held, result, undefined);
  }

  async nack(receipt: string, options: NackOptions = {}): Promise<void> {
    await this.#receipts.nack(await this.#receipts.redeem(receipt), options);
  }

  async release(receipt: string, options: ReleaseOptions = {}): Promise<void> {
    await this.#receipts.release(await this.#receipts.redeem(receipt), options);
  }

  async extend(receipt: string, lease?: Duration): Promise<void> {
    const { job } = await this.#receipts.redeem(receipt);
    await this.#receipts.extend(job, lease ?? this.#receipts.parse(receipt).lease);
  }

  /** Enqueues, publishes and settles deliveries in one step, on every store. */
  atomically(steps: readonly Step[]): Promise<void> {
    return this.#engine.pending.add(this.#atomic.run(steps));
  }

  async stats(queue: QueueArgument, options?: never): Promise<Stats> {
    checkNoOptions(options, "stats");
    return this.#engine.backend.stats(queueName(queue));
  }

  /** Gives the function that removes the listener. */
  on<Name extends EventName>(event: Name, listener: Listener<Name>): () => void {
    const off = this.#engine.events.on(event, listener);
    if (event === "tenantRemoved" && !this.#closing) this.#engine.removals.listen();
    return off;
  }

  /** @internal Whether a sweep or a claim would free or end a job that is blocked now. */
  async isAboutToMove(queues: string[]): Promise<boolean> {
    const { now, ready, nextDueAt, unresolved } = await this.#engine.backend.sweep({
      queues,
      maxPromoted: 0,
      maxSeized: 0,
      horizon: 0,
      lease: 0,
    });
    return unresolved || ready.length > 0 || (nextDueAt ?? Infinity) <= now;
  }

  health(): Health {
    const { pulse, backend } = this.#engine;
    const error = this.#closing ? closedError() : pulse.error;
    return { ok: error === undefined, error, lastCycleAt: pulse.lastCycleAt, wakeups: backend.wakeups() };
  }

  /** With `ttl`, each value is gone that long after its last write. */
  shelf<Value = unknown>(name: string, options: { ttl?: Duration } = {}): Shelf<Value> {
    return new Shelf(this.#engine, name, options);
  }

  /** Rejects unless the store answers now, and has tables that this release can use. */
  async ping(): Promise<void> {
    const problem = schemaProblem(await this.#engine.backend.schemaVersion());
    if (problem) throw problem;
  }

  /** The findings of `aftercommit doctor`. */
  async doctor(): Promise<Finding[]> {
    this.#engine.transactions.assertOutside("doctor");
    return examine(this.#engine.backend);
  }

  /** Stops the workers, lets open transactions end within the grace, and closes the store. */
  async close(options: StopOptions = {}): Promise<StopReport> {
    const grace = parseGrace(options, "close");
    this.#engine.transactions.assertOutside("close");
    const stopping = this.#workforce.stop(grace);
    this.#closing ??= this.#close(stopping, performance.now() + grace);
    return this.#closing;
  }

  async #close(stopping: Promise<StopReport>, graceEndsAt: number): Promise<StopReport> {
    const engine = this.#engine;
    this.#receiver.close();
    this.schedules.close();
    const report = await stopping;
    await atMost(graceEndsAt - performance.now(), Promise.all([engine.pending.idle(), this.#producer.idle()]));
    for (const plugin of this.#plugins) {
      const closing = engine.events.call(`close of the plugin ${plugin.name}`, NO_CONTEXT, () => plugin.close?.());
      await atMost(Math.max(graceEndsAt - performance.now(), FLUSH_TIME), closing);
    }
    await atMost(FLUSH_TIME, Promise.all([this.#producer.idle(), this.#results.close(), engine.stop()]));
    await engine.backend.close();
    return report;
  }
}
