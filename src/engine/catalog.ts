import { LISTENER_PREFIX } from "../model/names.js";
import { DEFAULT_POLICY, type Policy } from "../model/policy.js";
import type { Queue } from "../model/queue.js";
import { type Controls, limitsOf, type Rules, rulesOf } from "../model/rules.js";
import type { StoredRecord } from "../store/store.js";
import type { Context } from "./context.js";
import { FirstUses } from "./first-uses.js";
import { needsLanes } from "./flow.js";
import type { Values } from "./values.js";

/** A queue as a consumer sees it. Without a definition, its policy follows the stored one. */
export interface ActiveQueue {
  readonly name: string;
  readonly definition: Queue | undefined;
  readonly values: Values;
  policy: Policy;
}

/** The value of a `queue` record. */
interface QueueRecord {
  stated: Partial<Policy>;
  controls: Controls;
}

export interface StoredQueue extends QueueRecord {
  version: number;
  policy: Policy;
  rules: Rules;
  /** A job that ends may let another start, in any process. */
  limitsConcurrency: boolean;
}

/** Keeps each queue's policy and controls in the store, for processes that have only the queue's name. */
export class Catalog {
  readonly #context: Context;
  readonly #firstUses: FirstUses<Queue>;
  #byDefinition = new WeakMap<Queue, ActiveQueue>();
  readonly #byName = new Map<string, ActiveQueue>();
  readonly #latest = new Map<string, StoredQueue>();
  /** The latest view of each queue that this client has consumed. */
  readonly consumed = new Map<string, ActiveQueue>();

  constructor(context: Context) {
    this.#context = context;
    this.#firstUses = new FirstUses(
      context,
      "a queue's policy",
      (queue) => storable(queue.stated),
      (queue) => this.add(queue),
    );
  }

  /** For a producer, which may know only part of the policy: adds the options that it states. */
  declare(queue: Queue): void {
    this.#firstUses.use(queue);
  }

  add(queue: Queue): Promise<void> {
    const { name, stated } = queue;
    return this.#update(name, (record) => ({ ...record, stated: { ...record.stated, ...storable(stated) } }));
  }

  /** A consumer's definition replaces the stored policy. */
  async consume(queue: Queue | string): Promise<ActiveQueue> {
    const name = typeof queue === "string" ? queue : queue.name;
    await this.#firstUses.written(name);
    const active = typeof queue === "string" ? await this.#named(name) : await this.#defined(queue);
    this.consumed.set(name, active);
    return active;
  }

  async control(name: string, change: (controls: Controls) => Controls): Promise<void> {
    await this.#firstUses.written(name);
    await this.#update(name, ({ stated, controls }) => ({ stated, controls: change(controls) }));
    this.#context.backend.signal({ kind: "ready", queue: name });
  }

  /** As it was last read. A claim says when that is out of date. */
  latest({ name }: ActiveQueue): StoredQueue {
    return this.#latest.get(name) ?? this.#follow(name, undefined);
  }

  async read(name: string): Promise<StoredQueue> {
    const [record] = await this.#context.backend.readRecords("queue", name);
    return this.#follow(name, record);
  }

  /** Reads every stored queue, and passes changes on to this client's consumers. */
  async refresh(): Promise<Map<string, StoredQueue>> {
    const records = await this.#context.backend.readRecords("queue");
    const stored = new Map(records.map((record) => [record.name, this.#follow(record.name, record)]));
    // Listeners' queues come and go without end, and must leave nothing behind.
    const gone = [...this.#latest.keys()].filter((name) => name.startsWith(LISTENER_PREFIX) && !stored.has(name));
    for (const name of gone) for (const known of [this.#latest, this.#byName, this.consumed]) known.delete(name);
    return stored;
  }

  /** Resolves once the definitions that this client has used are stored. */
  flush(): Promise<void> {
    return this.#firstUses.flush();
  }

  /** Every queue that has a job or a record. */
  async names(): Promise<string[]> {
    return [...new Set([...(await this.refresh()).keys(), ...(await this.#context.backend.queueNames())])].sort();
  }

  async forget(name: string): Promise<void> {
    await this.#firstUses.written(name);
    await this.#context.backend.writeRecord({ kind: "queue", name, value: null });
    this.#firstUses.forget(name);
    this.#byDefinition = new WeakMap();
    this.#follow(name, undefined);
  }

  async #named(name: string): Promise<ActiveQueue> {
    if (!this.#byName.has(name)) {
      await this.#update(name, (record) => record);
      const { policy } = this.#latest.get(name) ?? (await this.read(name));
      if (!this.#byName.has(name))
        this.#byName.set(name, { name, definition: undefined, values: this.#context.values, policy });
    }
    return this.#byName.get(name)!;
  }

  async #defined(definition: Queue): Promise<ActiveQueue> {
    if (!this.#byDefinition.has(definition)) {
      const { name, stated } = definition;
      this.#firstUses.skip(definition);
      let dropped: string[] = [];
      await this.#update(name, (record) => {
        dropped = Object.keys(record.stated).filter((option) => !(option in stated) && option !== "assertFormats");
        return { ...record, stated: storable(stated) };
      });
      if (dropped.length > 0) {
        this.#context.logger.warn(
          `This definition of ${name} leaves out the stored ${dropped.join(", ")}, so the defaults now apply. If that is a mistake, share one definition, or consume the queue by its name.`,
        );
      }
      this.#byDefinition.set(definition, {
        name,
        definition,
        values: this.#context.values,
        policy: { ...DEFAULT_POLICY, ...stated },
      });
    }
    return this.#byDefinition.get(definition)!;
  }

  #follow(name: string, record: StoredRecord | undefined): StoredQueue {
    const known = this.#latest.get(name);
    const version = record?.version ?? 0;
    if (known?.version === version) return known;
    const stored = toStoredQueue(record ? JSON.parse(record.value) : { stated: {}, controls: {} }, version);
    this.#latest.set(name, stored);
    const active = this.#byName.get(name);
    if (active) active.policy = stored.policy;
    return stored;
  }

  async #update(name: string, change: (record: QueueRecord) => QueueRecord): Promise<void> {
    for (;;) {
      const { stated, controls, version } = await this.read(name);
      const value = JSON.stringify(change({ stated, controls }));
      if (version !== 0 && value === JSON.stringify({ stated, controls })) return;
      const lanes = needsLanes(toStoredQueue(JSON.parse(value), version).rules);
      if (await this.#context.backend.writeRecord({ kind: "queue", name, value, version, lanes })) {
        return void (await this.read(name));
      }
    }
  }
}

export function toStoredQueue({ stated, controls }: QueueRecord, version: number): StoredQueue {
  const policy = { ...DEFAULT_POLICY, ...stated };
  const rules = rulesOf(policy, controls);
  const limitsConcurrency = limitsOf(rules).some((limit) => limit.concurrency !== undefined);
  return { stated, controls, version, policy, rules, limitsConcurrency };
}

function storable({ backoff, ...stated }: Partial<Policy>): Partial<Policy> {
  return backoff === undefined || typeof backoff === "function" ? stated : { ...stated, backoff };
}
