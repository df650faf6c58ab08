import type { Engine } from "../engine/engine.js";
import { hasFailed, readParents, total } from "../engine/resolver.js";
import { applySchema } from "../model/contract.js";
import { JOB_STATES, type JobInfo, type Parent } from "../model/job.js";
import { checkJobId } from "../model/names.js";
import { checkInteger, checkNoOptions, checkOptions, invalidOption, isRecord } from "../model/options.js";
import { type QueueArgument, queueName } from "../model/queue.js";
import { longestFirst, withoutSecrets, withSecrets } from "../model/secrets.js";
import { type Duration, parseDuration } from "../model/time.js";
import type { Action, StoredJob, Terms } from "../store/store.js";
import type { Contracts } from "./contracts.js";
import { type Explanation, explain } from "./explain.js";
import { graphAround, type JobGraph } from "./graph.js";
import { storedSchema, toJobInfo, toListed } from "./job-info.js";
import { modifyByIds, modifyByScan, STATES_OF } from "./modify.js";
import type { Results, WaitOptions } from "./results.js";
import { checkDefined, FILTER_OPTIONS, firstMatches, type JobFilter, parseLookAt, toScan } from "./scan.js";

export interface ListOptions extends JobFilter {
  /** Default 100, at most 1,000. */
  limit?: number;
  /** The most jobs that a filter is tried on. A page may then be short or empty, and still have a cursor. */
  lookAt?: number;
  /** From the page before. */
  cursor?: string | undefined;
}

export interface JobPage {
  jobs: JobInfo[];
  /** Undefined on the last page. */
  cursor: string | undefined;
}

export interface BatchProgress {
  total: number;
  done: number;
  /** Dead, cancelled or deleted. */
  failed: number;
  unfinished: number;
}

interface QueueFilter extends JobFilter {
  queue: QueueArgument;
  /** Only these. It cannot be given with `payload`. */
  ids?: readonly string[];
}

/** An id, several ids, or a filter over one queue. */
export type JobSelector = string | readonly string[] | QueueFilter;

export interface RetryOptions {
  /** For one id: replaces its payload, under the stored contract. A value that is "[redacted]" stays as it is stored. */
  payload?: unknown;
  /** Gives texts of the old payload to blank out of the stored errors, where nothing would know them any more. */
  secretsOf?(job: JobInfo): Promise<string[]>;
}

/** `client.jobs`. An action gives the number of jobs that it changed, and passes over those in other states. */
export class Jobs {
  readonly #engine: Engine;
  readonly #results: Results;
  readonly #contracts: Contracts;

  /** @internal */
  constructor(engine: Engine, results: Results, contracts: Contracts) {
    this.#contracts = contracts;
    this.#engine = engine;
    this.#results = results;
  }

  async get(id: string, options?: never): Promise<JobInfo | undefined> {
    checkNoOptions(options, "get");
    const [job] = await this.#engine.backend.find([checkJobId(id)], "full");
    return job && (await toListed(this.#engine, job.queue, [job]))[0];
  }

  /** Why the job is waiting. Undefined if there is no such job. */
  async explain(id: string, options?: never): Promise<Explanation | undefined> {
    checkNoOptions(options, "explain");
    const [job] = await this.#engine.backend.find([checkJobId(id)], "brief");
    return job && explain(this.#engine, job);
  }

  /** The jobs that it waits for, or has waited for, in the order of `after`. */
  async parents(id: string, options?: never): Promise<Parent[]> {
    checkNoOptions(options, "parents");
    return readParents(this.#engine, checkJobId(id));
  }

  /** The job with its parents and children, and theirs in turn, nearest first. Undefined if there is no such job. */
  async graph(id: string, options: { limit?: number } = {}): Promise<JobGraph | undefined> {
    checkOptions(options, ["limit"], "graph");
    return graphAround(this.#engine, checkJobId(id), checkInteger(options.limit ?? 50, "limit", 1, 1000));
  }

  /** Counts a job's parents, which for a completion job are its batch. Undefined if there is no such job. */
  async batchProgress(id: string, options?: never): Promise<BatchProgress | undefined> {
    checkNoOptions(options, "batchProgress");
    const { backend } = this.#engine;
    const counts = await backend.countParents([checkJobId(id)]);
    if ((await backend.missing([id])).length > 0) return undefined;
    const [done, failed] = [total(counts.filter(({ state }) => state === "done")), total(counts.filter(hasFailed))];
    return { total: total(counts), done, failed, unfinished: total(counts) - done - failed };
  }

  /** By state: waiting jobs in the order they will run, and finished ones newest first. */
  async list(queue: QueueArgument, options: ListOptions = {}): Promise<JobPage> {
    checkOptions(options, [...FILTER_OPTIONS, "limit", "lookAt", "cursor"], "list");
    const limit = checkInteger(options.limit ?? 100, "limit", 1, 1000);
    const most = parseLookAt(options.lookAt);
    const isFiltered = (options.tenant ?? options.orderKey) !== undefined || options.payload !== undefined;
    const scan = toScan(queueName(queue), options, JOB_STATES);
    const detail = isFiltered ? scan.detail : "full";
    const { found, cursor } = await firstMatches(this.#engine, { ...scan, detail }, options.cursor, {
      limit,
      most,
      isFiltered,
    });
    const jobs = detail === "full" ? found : await this.#inFull(found);
    return { jobs: await toListed(this.#engine, scan.queue, jobs), cursor };
  }

  /** Resolves to the job's result. It rejects if the job dies or is cancelled. */
  wait(id: string, options: WaitOptions = {}): Promise<unknown> {
    return this.#results.wait(id, options);
  }

  /** Makes dead or cancelled jobs ready, with all their attempts. A filter without a state means `dead`. */
  async retry(jobs: JobSelector, options: RetryOptions = {}): Promise<number> {
    if (!isRecord(options) || !("payload" in options)) return this.#modify("retry", jobs, options);
    checkOptions(options, ["payload", "secretsOf"], "retry");
    const { backend, values } = this.#engine;
    const [job] = await backend.find([checkJobId(jobs)], "full");
    if (!job) return 0;
    // Encoding it first refuses what is too deep or holds itself.
    values.plain(options.payload, "payload");
    const payload = withSecrets(options.payload, values.decode(job.payload!));
    const { schema } = await this.#contracts.queue(job.queue);
    if (schema) await applySchema(schema, payload, "payload");
    const old = toJobInfo(values, job);
    const { secrets } = this.#engine.redactor.redact({ ...old, schema: await storedSchema(this.#engine, job.queue) });
    const more = (await (options as RetryOptions).secretsOf?.(old)) ?? [];
    const { errors } = withoutSecrets(old, { payload, secrets: longestFirst([...secrets, ...more]) });
    const edit = { payload: values.encode(payload, "payload", job.queue), errors: JSON.stringify(errors) };
    // A job that has run again since has errors that this edit lacks.
    return modifyByIds(this.#engine, "retry", [job.id], undefined, { edit, only: ({ claim }) => claim === job.claim });
  }

  /** Ends the delay of waiting jobs. One with an order key keeps its place in line. */
  runNow(jobs: JobSelector, options?: never): Promise<number> {
    return this.#modify("runNow", jobs, options);
  }

  /** Makes waiting jobs due after `delay`. One with an order key keeps its place in line. */
  async postpone(jobs: JobSelector, delay: Duration, options?: never): Promise<number> {
    return this.#modify("postpone", jobs, options, { delay: parseDuration(delay, "delay", 1) });
  }

  /** Lets the order keys that these dead jobs block go on. The jobs stay dead. */
  skip(jobs: JobSelector, options?: never): Promise<number> {
    return this.#modify("skip", jobs, options);
  }

  /** Cancels waiting and running jobs. A running job's signal aborts, and it can no longer commit. */
  cancel(jobs: JobSelector, options?: never): Promise<number> {
    return this.#modify("cancel", jobs, options);
  }

  delete(jobs: JobSelector, options?: never): Promise<number> {
    return this.#modify("delete", jobs, options);
  }

  async #modify(action: Action, jobs: JobSelector, options: unknown, terms: Terms = {}): Promise<number> {
    checkNoOptions(options, action);
    if (!isFilter(jobs)) return modifyByIds(this.#engine, action, [jobs].flat().map(checkJobId), undefined, terms);
    checkOptions(jobs, ["queue", "ids", ...FILTER_OPTIONS], action);
    checkDefined(jobs, ["ids", ...FILTER_OPTIONS]);
    const { ids } = jobs;
    const byDefault = action === "retry" && !ids ? (["dead"] as const) : undefined;
    const scan = toScan(queueName(jobs.queue), jobs, STATES_OF[action], byDefault);
    if (ids === undefined) return modifyByScan(this.#engine, action, scan, terms);
    if (!Array.isArray(ids) || "payload" in jobs)
      throw invalidOption("ids", "a list, without a payload beside it", ids);
    const only = (job: StoredJob): boolean => job.queue === scan.queue && scan.matches(job, this.#engine.values);
    return modifyByIds(this.#engine, action, ids.map(checkJobId), scan.states, { ...terms, only });
  }

  /** Those that have changed state since are left out. */
  async #inFull(brief: StoredJob[]): Promise<StoredJob[]> {
    const ids = brief.map(({ id }) => id);
    const full = new Map((await this.#engine.backend.find(ids, "full")).map((job) => [job.id, job]));
    return brief.flatMap(({ id, state }) => (full.get(id)?.state === state ? [full.get(id)!] : []));
  }
}

function isFilter(jobs: JobSelector): jobs is QueueFilter {
  return isRecord(jobs);
}
