import { nextTurn } from "../async/timers.js";
import type { Engine } from "../engine/engine.js";
import { JOB_STATES, type JobState, WAITING_STATES } from "../model/job.js";
import type { Limit } from "../model/limit.js";
import { checkInteger, checkNoOptions, checkOptions, invalidOption } from "../model/options.js";
import { NO_PAUSE, type Pause, withPause } from "../model/pause.js";
import { DEFAULT_POLICY, type Policy } from "../model/policy.js";
import { type QueueArgument, queueName } from "../model/queue.js";
import { type Rules, rulesOf } from "../model/rules.js";
import {
  type Activity,
  type ActivityOptions,
  activityOf,
  type QueueSummary,
  type SummaryOptions,
  summarize,
} from "./activity.js";
import { type LimitChanges, type PauseOptions, parseLimitChanges, tenantOf } from "./controls.js";
import { forgetKeys, modifyByScan } from "./modify.js";
import { parseLookAt, toScan } from "./scan.js";

export interface QueueInfo {
  name: string;
  description: string | undefined;
  /** The JSON Schema of its payloads. It is empty if its schema cannot be exported as one. */
  schema: Record<string, unknown> | undefined;
  /** Without `attempts` it never gives up. */
  retry: { attempts: number | undefined };
  /** In milliseconds. */
  lease: number;
  deadLetter: string | undefined;
  paused: Pause;
  fair: boolean;
  /** The limits that apply now, whether defined or set at run time. */
  limit: Limit<number>;
  tenantLimit: Limit<number>;
  tenants: Record<string, Limit<number>>;
}

export interface BlockedKey {
  key: string;
  /** The job that the others wait for. If it is dead, they wait until it is retried, skipped or deleted. */
  head: { id: string; state: JobState };
  blocked: number;
}

export interface Runbook {
  /** Markdown. It is empty if there is none. */
  text: string;
  /** 0 if there is none. */
  version: number;
  updatedAt: Date | undefined;
}

const KEYS_A_READ = 500;
const LONGEST_RUNBOOK = 100_000;

/** `client.queues`. */
export class Queues {
  readonly #engine: Engine;

  /** @internal */
  constructor(engine: Engine) {
    this.#engine = engine;
  }

  /** Every queue that has a job or a stored policy, by name. */
  async list(options?: never): Promise<QueueInfo[]> {
    checkNoOptions(options, "list");
    const { catalog, backend } = this.#engine;
    await catalog.flush();
    const stored = await catalog.refresh();
    return [...new Set([...stored.keys(), ...(await backend.queueNames())])]
      .sort()
      .map((name) => toInfo(name, stored.get(name)));
  }

  /** Its entry in `list`, if it has one. */
  async get(queue: QueueArgument, options?: never): Promise<QueueInfo | undefined> {
    checkNoOptions(options, "get");
    const [{ catalog }, name] = [this.#engine, queueName(queue)];
    await catalog.flush();
    const stored = await catalog.read(name);
    const exists = stored.version !== 0 || Object.values((await this.summary(name, { upTo: 1 })).counts).includes(1);
    return exists ? toInfo(name, stored) : undefined;
  }

  /** Makes its due jobs ready and takes back its lapsed deliveries, as each consumer does once a second. */
  async sweep(queue: QueueArgument, options?: never): Promise<void> {
    checkNoOptions(options, "sweep");
    const [{ catalog, poller, transactions }, name] = [this.#engine, queueName(queue)];
    transactions.assertOutside("sweep");
    const active = catalog.consumed.get(name) ?? (await catalog.consume(name));
    await catalog.read(name);
    await poller.sweep([active]);
  }

  /** Unlike `client.stats`, it costs no more on a queue of millions. */
  async summary(queue: QueueArgument, options: SummaryOptions = {}): Promise<QueueSummary> {
    return summarize(this.#engine, queueName(queue), options);
  }

  /** Throughput and waits in the latest spans of time that are over, oldest first. */
  async activity(queue: QueueArgument, options: ActivityOptions = {}): Promise<Activity[]> {
    return activityOf(this.#engine, queueName(queue), options);
  }

  /** The notes that operators keep on it. */
  async runbook(queue: QueueArgument, options?: never): Promise<Runbook> {
    checkNoOptions(options, "runbook");
    const [record] = await this.#engine.backend.readRecords("runbook", queueName(queue));
    if (!record) return { text: "", version: 0, updatedAt: undefined };
    return { text: JSON.parse(record.value), version: record.version, updatedAt: new Date(record.updatedAt) };
  }

  /** Empty text removes it. With `version`, it gives false and changes nothing if someone else has written since. */
  async setRunbook(queue: QueueArgument, text: string, options: { version?: number } = {}): Promise<boolean> {
    checkOptions(options, ["version"], "setRunbook");
    const { version } = options;
    if (typeof text !== "string" || text.length > LONGEST_RUNBOOK)
      throw invalidOption("text", `text of up to ${LONGEST_RUNBOOK} characters`, text);
    if (version !== undefined) checkInteger(version, "version", 0, Number.MAX_SAFE_INTEGER);
    this.#engine.transactions.assertOutside("setRunbook");
    const value = text === "" ? null : JSON.stringify(text);
    return this.#engine.backend.writeRecord({ kind: "runbook", name: queueName(queue), value, version });
  }

  /** No process claims its jobs after this resolves. Those that are claimed already go on. */
  pause(queue: QueueArgument, options: PauseOptions = {}): Promise<void> {
    return this.#setPaused("pause", queue, options);
  }

  resume(queue: QueueArgument, options: PauseOptions = {}): Promise<void> {
    return this.#setPaused("resume", queue, options);
  }

  /** For every process, from its next claim. It outlasts restarts and new definitions. */
  async setLimits(queue: QueueArgument, changes: LimitChanges, options?: never): Promise<void> {
    checkNoOptions(options, "setLimits");
    this.#engine.transactions.assertOutside("setLimits");
    await this.#engine.catalog.control(queueName(queue), parseLimitChanges(changes));
  }

  /** The order keys that hold up a job, or that a dead job blocks, by name. */
  async blockedKeys(
    queue: QueueArgument,
    options: { limit?: number; lookAt?: number; cursor?: string | undefined } = {},
  ): Promise<{ keys: BlockedKey[]; cursor: string | undefined }> {
    checkOptions(options, ["limit", "lookAt", "cursor"], "blockedKeys");
    const name = queueName(queue);
    const limit = checkInteger(options.limit ?? 100, "limit", 1, 1000);
    let from: string | undefined = options.cursor ?? "";
    if (typeof from !== "string" || /\p{Cc}/u.test(from))
      throw invalidOption("cursor", "that of an earlier page", from);
    const keys: BlockedKey[] = [];
    let left = parseLookAt(options.lookAt);
    // Each key costs a seek, and the first few may fill the page.
    for (let stride = limit + 1; from !== undefined && keys.length <= limit && left > 0; stride *= 4) {
      const size = Math.min(stride, left, KEYS_A_READ);
      const page = await this.#engine.backend.keys(name, from, size + 1);
      from = page[size]?.name;
      left -= size;
      for (const { name: key, head, blocked } of page.slice(0, size)) {
        if (head.state === "dead" || blocked > (head.state === "blocked" ? 1 : 0)) keys.push({ key, head, blocked });
      }
      await nextTurn();
    }
    return { keys: keys.slice(0, limit), cursor: keys[limit]?.key ?? from };
  }

  /** Deletes the waiting jobs, and gives their number. Running and finished jobs stay. */
  async purge(queue: QueueArgument, options?: never): Promise<number> {
    checkNoOptions(options, "purge");
    return modifyByScan(this.#engine, "delete", toScan(queueName(queue), {}, WAITING_STATES));
  }

  /** Deletes every job, and all else that is stored of the queue. It gives the number of jobs. */
  async drop(queue: QueueArgument, options?: never): Promise<number> {
    checkNoOptions(options, "drop");
    const name = queueName(queue);
    this.#engine.transactions.assertOutside("drop");
    await this.#engine.subscriptions.update((all) => all.filter((one) => one.queue !== name));
    const count = await modifyByScan(this.#engine, "delete", toScan(name, {}, JOB_STATES));
    await forgetKeys(this.#engine, name, null);
    await this.setRunbook(name, "");
    await this.#engine.catalog.forget(name);
    return count;
  }

  async #setPaused(call: "pause" | "resume", queue: QueueArgument, options: PauseOptions): Promise<void> {
    const tenant = tenantOf(options, call);
    this.#engine.transactions.assertOutside(call);
    await this.#engine.catalog.control(queueName(queue), (controls) => ({
      ...controls,
      pause: withPause(controls.pause ?? NO_PAUSE, call === "pause", tenant),
    }));
  }
}

function toInfo(name: string, stored: { policy?: Policy; rules?: Rules } = {}): QueueInfo {
  const { policy = DEFAULT_POLICY, rules = rulesOf(policy, {}) } = stored;
  const { pause: paused, fair, limit, tenantLimit, tenantLimits: tenants } = rules;
  return structuredClone({
    name,
    description: policy.description ?? undefined,
    schema: policy.jsonSchema ?? undefined,
    retry: { attempts: policy.attempts ?? undefined },
    lease: policy.lease,
    deadLetter: policy.deadLetter ?? undefined,
    paused,
    fair,
    limit,
    tenantLimit,
    tenants,
  });
}
