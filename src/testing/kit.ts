import { AssertionError } from "node:assert";
import { inspect } from "node:util";
import { deferred } from "../async/deferred.js";
import { withDeadline } from "../async/timers.js";
import type { Client } from "../client/client.js";
import { CONNECT_OPTIONS, type ConnectOptions, connect } from "../client/connect.js";
import { toJobInfo } from "../client/job-info.js";
import { checkDefined, contains, pages, toScan } from "../client/scan.js";
import type { Engine } from "../engine/engine.js";
import { destinationOf } from "../engine/intake.js";
import { AftercommitError } from "../model/errors.js";
import { JOB_STATES, type JobInfo } from "../model/job.js";
import type { JobOptions } from "../model/job-options.js";
import { checkChoice, checkFunction, checkInteger, checkOptions, MAX_INT32 } from "../model/options.js";
import { type QueueArgument, queueName } from "../model/queue.js";
import { type Duration, type Instant, parseDuration, parseInstant } from "../model/time.js";
import { compareIds } from "../store/layout.js";
import { toStore } from "../store/open.js";
import type { Backend } from "../store/store.js";
import type { Handler } from "../worker/attempt.js";
import { heldStore } from "./held-store.js";
import { Inline } from "./inline.js";
import { Runner, type RunReport } from "./runner.js";

export interface TestKitOptions extends Omit<ConnectOptions, "clock"> {
  /**
   * "manual" (default): workers run only when the kit is told to run them. "inline": a call that commits jobs
   * resolves once they have run, and rejects if one fails. "drop": jobs are checked, and not stored.
   */
  mode?: "manual" | "inline" | "drop";
  /** Where the clock stands at first. Default: the present. */
  now?: Instant;
  /** The longest that a run may take, in real time. Default 10 s. */
  runTimeout?: Duration;
}

type Part<Value> = Value extends readonly unknown[] | Uint8Array
  ? Value
  : Value extends object
    ? { [Key in keyof Value]?: Part<Value[Key]> }
    : Value;

/** An object matches the values that contain its fields, at any depth. Anything else must be equal. */
export interface JobMatch<Payload = unknown> extends Partial<Pick<JobInfo, (typeof MATCHED)[number]>> {
  payload?: Part<Payload>;
}

const MATCHED = ["state", "tenant", "orderKey", "priority", "runAt", "headers", "topic", "context"] as const;

interface State {
  now: number;
  drops: boolean;
  /** The worker of `runHandler`, until it has claimed its job. */
  solo: string | undefined;
}

/** A client on a private store, with a clock that stands still until it is moved. */
export async function createTestKit(options: TestKitOptions = {}): Promise<TestKit> {
  checkOptions(
    options,
    ["mode", "now", "runTimeout", ...CONNECT_OPTIONS.filter((name) => name !== "clock")],
    "createTestKit",
  );
  const { mode = "manual", now = Date.now(), runTimeout = "10s", plugins = [], ...rest } = options;
  checkChoice(mode, "mode", ["manual", "inline", "drop"]);
  const timeout = parseDuration(runTimeout, "runTimeout", 1);
  const state: State = { now: parseInstant(now, "now"), drops: mode === "drop", solo: undefined };
  let runner: Runner | undefined;
  const { store, real } = heldStore(await toStore("memory:"), state.drops, (worker) => {
    if (worker !== state.solo) return runner?.isRunning ? "all" : "none";
    state.solo = undefined;
    return "first";
  });
  const inline = mode === "inline" ? new Inline() : undefined;
  const client = await connect(store, {
    ...rest,
    plugins: inline ? [inline.plugin, ...plugins] : plugins,
    clock: () => state.now,
  });
  const { engine } = client;
  runner = new Runner(client, engine);
  // An `onDead` that enqueues would wait for a run that waits for it.
  inline?.install(client, engine, () => runner.run(timeout, false));
  return new TestKit(client, engine, real(), runner, state, timeout);
}

export class TestKit {
  readonly client: Client;
  readonly #engine: Engine;
  readonly #backend: Backend;
  readonly #runner: Runner;
  readonly #state: State;
  readonly #timeout: number;

  /** @internal */
  constructor(client: Client, engine: Engine, backend: Backend, runner: Runner, state: State, timeout: number) {
    this.client = client;
    this.#engine = engine;
    this.#backend = backend;
    this.#runner = runner;
    this.#state = state;
    this.#timeout = timeout;
  }

  now(): Date {
    return new Date(this.#state.now);
  }

  /** Moves the clock in one jump, and enqueues what schedules owe by then. It runs no job. */
  async advance(duration: Duration): Promise<void> {
    this.#state.now += parseDuration(duration, "duration");
    await this.#runner.runSchedules();
  }

  /** Runs the jobs that are due and have a worker, and those that they enqueue, until none is left. */
  runUntilEmpty(): Promise<RunReport> {
    return this.#runner.run(this.#timeout, true);
  }

  /** As `runUntilEmpty`, while the clock moves through the span and stops wherever something is due. */
  async runFor(duration: Duration): Promise<RunReport> {
    const state = this.#state;
    const end = state.now + parseDuration(duration, "duration");
    return this.#runner.run(this.#timeout, true, async () => {
      if (state.now >= end) return false;
      state.now = Math.min(end, Math.max(state.now, await this.#runner.nextDueAt()));
      return true;
    });
  }

  /** The committed jobs of a queue in every state, oldest first. */
  async enqueued<Input>(
    queue: QueueArgument<Input, unknown>,
    match: JobMatch<NoInfer<Input>> = {},
  ): Promise<JobInfo<Input>[]> {
    checkOptions(match, ["payload", ...MATCHED], "a match");
    checkDefined(match, Object.keys(match));
    if (match.state !== undefined) checkChoice(match.state, "state", JOB_STATES);
    if (this.#state.drops)
      throw new AftercommitError("INVALID_ARGUMENT", 'In the mode "drop" no job is kept to look at.');
    const wanted =
      match.runAt === undefined ? match : { ...match, runAt: new Date(parseInstant(match.runAt, "runAt")) };
    const jobs: JobInfo[] = [];
    for await (const page of pages(this.#engine, { ...toScan(queueName(queue), {}, JOB_STATES), detail: "full" })) {
      jobs.push(...page.map((job) => toJobInfo(this.#engine.values, job)));
    }
    return jobs.filter((job) => contains(job, wanted)).sort((a, b) => compareIds(a.id, b.id)) as JobInfo<Input>[];
  }

  /** Rejects unless a job matches, or exactly `times` do. */
  async assertEnqueued<Input>(
    queue: QueueArgument<Input, unknown>,
    { times, ...match }: JobMatch<NoInfer<Input>> & { times?: number } = {},
  ): Promise<void> {
    const { length } = await this.enqueued(queue, match);
    if (times === undefined ? length > 0 : length === checkInteger(times, "times", 0)) return;
    const all = await this.enqueued(queue);
    const fields = ["payload", ...Object.keys(match)] as (keyof JobInfo)[];
    const shown = all
      .slice(0, 10)
      .map((job) => `\n  ${show(Object.fromEntries(fields.map((field) => [field, job[field]])))}`);
    const wanted = `Expected ${times ?? "at least 1"} of the jobs in ${queueName(queue)} to match ${show(match)}`;
    throw new AssertionError({ message: `${wanted}, but found ${length} among ${all.length}.${shown.join("")}` });
  }

  assertNotEnqueued<Input>(queue: QueueArgument<Input, unknown>, match: JobMatch<NoInfer<Input>> = {}): Promise<void> {
    return this.assertEnqueued(queue, { ...match, times: 0 });
  }

  /** Runs one attempt of one new job, and nothing else. It gives the result, or rejects as the attempt failed. */
  async runHandler<Input, Output>(
    queue: QueueArgument<Input, Output>,
    handler: Handler<NoInfer<Output>>,
    payload: NoInfer<Input>,
    options: Pick<JobOptions, "tenant" | "headers"> = {},
  ): Promise<unknown> {
    const { client } = this;
    checkFunction(handler, "handler");
    checkOptions(options, ["tenant", "headers"], "runHandler");
    const prepared = await this.#engine.intake.prepare(destinationOf(queue), payload, {
      ...options,
      priority: MAX_INT32,
    });
    const { id } = (await this.#backend.enqueue([prepared]))[0]!;
    const ended = deferred<unknown>();
    let thrown: { error: unknown } | undefined;
    const offs = (["done", "failed", "dead", "snoozed"] as const).map((name) =>
      client.on(name, (event) => {
        if (event.job.id !== id) return;
        if ("result" in event) ended.resolve(event.result);
        else
          ended.reject(
            thrown
              ? thrown.error
              : "error" in event
                ? Object.assign(new Error(), event.error)
                : new AftercommitError("JOB_SNOOZED", "The job snoozed."),
          );
      }),
    );
    const watched: typeof handler = async (job) => {
      try {
        return await handler(job);
      } catch (error) {
        thrown = { error };
        throw error;
      }
    };
    const worker = client.work(queue, watched, { concurrency: 1 });
    this.#state.solo = worker.id;
    try {
      const late = (): Error =>
        new AftercommitError("WAIT_TIMEOUT", "The handler has not ended, or its queue is paused.");
      return await withDeadline(ended.promise, this.#timeout, late);
    } finally {
      for (const off of offs) off();
      await worker.stop({ grace: "1s" });
      await client.jobs.delete(id);
    }
  }

  async close(): Promise<void> {
    await this.client.close({ grace: 0 });
  }
}

function show(value: unknown): string {
  return inspect(value, { depth: 6, breakLength: Infinity });
}
