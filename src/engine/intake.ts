import { currentContext } from "../async/ambient.js";
import { andThen, type Eventually, inTurn, toNative } from "../async/eventually.js";
import { withSpelling } from "../model/codec.js";
import { applySchema } from "../model/contract.js";
import { copyOf } from "../model/copy.js";
import { messageOf } from "../model/errors.js";
import type { Draft, Hooks } from "../model/hooks.js";
import type { EnqueueResult, TransactionLike } from "../model/job.js";
import { contextHeaders, NO_CONTEXT } from "../model/job-context.js";
import { JOB_OPTIONS, type JobOptions } from "../model/job-options.js";
import { checkOptions, invalidOption, isPlainObject } from "../model/options.js";
import { type Queue, queueName } from "../model/queue.js";
import type { Topic } from "../model/topic.js";
import { toNewJob } from "../store/new-job.js";
import type { NewJob } from "../store/store.js";
import type { Catalog } from "./catalog.js";
import type { Context } from "./context.js";

/** Where the jobs of a call go. */
export interface Destination {
  queue: string;
  definition?: Queue | undefined;
  topic?: Topic;
  tx?: TransactionLike | undefined;
}

export function destinationOf(queue: unknown, tx?: TransactionLike): Destination {
  return { queue: queueName(queue), definition: typeof queue === "string" ? undefined : (queue as Queue), tx };
}

/** Makes the job that is stored from what a caller gives: with its context, through the plugins, and checked. */
export class Intake {
  /** Whether plugins see each job, so that none can be copied from another. */
  readonly hasHooks: boolean;
  readonly #context: Context;
  readonly #catalog: Catalog;
  readonly #before: Hooks[];
  readonly #after: Hooks[];
  readonly #drafts = new WeakMap<NewJob, Draft>();

  constructor(context: Context, catalog: Catalog) {
    const { plugins } = context.settings;
    this.#context = context;
    this.#catalog = catalog;
    this.#before = plugins.filter((plugin) => plugin.beforeEnqueue);
    this.#after = plugins.filter((plugin) => plugin.afterEnqueue);
    this.hasHooks = this.#before.length + this.#after.length > 0 || plugins.some((plugin) => plugin.codec);
  }

  /** `earlier` names parents in the same call. */
  prepare(to: Destination, payload: unknown, given: JobOptions, earlier?: number[]): Eventually<NewJob> {
    const options = this.#inherit(to, given);
    if (!this.hasHooks) return this.#check(to, payload, options, earlier);
    const { tx: _tx, payload: _payload, queue: _queue, ...own } = options as JobOptions & Record<string, unknown>;
    const draft: Draft = {
      queue: to.queue,
      topic: to.topic?.name,
      schema: to.topic?.jsonSchema ?? to.definition?.stated.jsonSchema ?? undefined,
      tx: to.tx,
      payload: copyOf(payload),
      options: { ...copyOf(own), headers: withHeaders({}, options.headers) },
    };
    const asked = inTurn(this.#before, (plugin) => toNative(plugin.beforeEnqueue!(draft)));
    const checked = andThen(asked, () => {
      checkOptions(draft.options, JOB_OPTIONS, "The job from beforeEnqueue");
      return this.#check(to, draft.payload, draft.options, earlier);
    });
    return andThen(checked, (job) => {
      this.#drafts.set(job, draft);
      return job;
    });
  }

  /** Without the plugins' hooks. */
  prepareBare(to: Destination, payload: unknown, given: JobOptions): Eventually<NewJob> {
    return this.#check(to, payload, this.#inherit(to, given), undefined);
  }

  /** Tells the plugins of jobs that were written. Once those are committed, an error would only mislead the caller. */
  written(jobs: NewJob[], results: EnqueueResult[], isCommitted: boolean): Eventually<EnqueueResult[]> {
    if (this.#after.length === 0) return results;
    const tell = (plugin: Hooks, index: number): unknown =>
      toNative(plugin.afterEnqueue!(this.#drafts.get(jobs[index]!)!, results[index]!));
    const tellSafely = async (plugin: Hooks, index: number): Promise<void> => {
      try {
        await tell(plugin, index);
      } catch (error) {
        this.#context.logger.error(`afterEnqueue of the plugin ${plugin.name} threw: ${messageOf(error)}`, { error });
      }
    };
    const told = inTurn(jobs, (_, index) =>
      inTurn(this.#after, (plugin) => (isCommitted ? tellSafely : tell)(plugin, index)),
    );
    return andThen(told, () => results);
  }

  #inherit({ definition }: Destination, options: JobOptions): JobOptions {
    const context = currentContext();
    const { observer } = this.#context;
    const trace = observer?.isOn && definition?.stated.carryTrace !== false ? observer.traceHeaders() : undefined;
    if (context === NO_CONTEXT && !trace) return options;
    const inherited = trace ? { ...contextHeaders(context), ...trace } : contextHeaders(context);
    return {
      ...options,
      tenant: options.tenant === undefined ? context.tenant : options.tenant,
      headers: inherited ? withHeaders(inherited, options.headers) : options.headers,
    };
  }

  // The store keeps what was sent. A schema's output may not be JSON, so each consumer works it out again.
  #check(to: Destination, payload: unknown, options: JobOptions, earlier: number[] | undefined): Eventually<NewJob> {
    const { queue, definition, topic } = to;
    const { values } = this.#context;
    const plain = values.plain(payload, "payload");
    const text = options.jsonText === undefined ? plain : withSpelling(plain, options.jsonText);
    const job = toNewJob(queue, values.seal(text, queue), options, earlier);
    // A publisher cannot know which other topics share a queue.
    if (topic && job.dedup) job.dedup.key = `${topic.name} ${job.dedup.key}`;
    const schema = (topic ?? definition)?.schema;
    const checked = schema && applySchema(schema, payload, "payload");
    if (definition) this.#catalog.declare(definition);
    return checked instanceof Promise ? checked.then(() => job) : job;
  }
}

/** The caller's own headers win. */
export function withHeaders(added: Record<string, string>, own: unknown = {}): Record<string, string> {
  if (!isPlainObject(own)) throw invalidOption("headers", "an object of text values", own);
  return { ...added, ...(own as Record<string, string>) };
}
