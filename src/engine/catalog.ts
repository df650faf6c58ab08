import { DEFAULT_POLICY, type Policy } from "../model/policy.js";
import type { Queue } from "../model/queue.js";
import type { Context } from "./context.js";

/** A queue as a consumer sees it. Without a definition, its policy follows the stored one. */
export interface ActiveQueue {
  readonly name: string;
  readonly definition: Queue | undefined;
  policy: Policy;
}

/** Keeps each queue's policy in the store, for processes that have only the queue's name. */
export class Catalog {
  readonly #context: Context;
  readonly #declared = new Map<string, { stated: string; written: Promise<void> }>();
  #seen = new WeakSet<Queue>();
  #byDefinition = new WeakMap<Queue, ActiveQueue>();
  readonly #byName = new Map<string, ActiveQueue>();
  /** The latest view of each queue that this client has consumed. */
  readonly consumed = new Map<string, ActiveQueue>();

  constructor(context: Context) {
    this.#context = context;
  }

  /** For a producer, which may know only part of the policy: adds the options that it states. */
  declare(queue: Queue): void {
    if (this.#seen.has(queue)) return;
    this.#seen.add(queue);
    const stated = JSON.stringify(storable(queue.stated));
    if (stated === "{}" || this.#declared.get(queue.name)?.stated === stated) return;
    const written = this.#update(queue.name, (stored) => ({ ...stored, ...storable(queue.stated) })).then(
      (policy) => this.#follow(queue.name, policy),
      (error) => {
        this.#seen.delete(queue);
        this.#declared.delete(queue.name);
        this.#context.report("store a queue's policy", error);
      },
    );
    this.#declared.set(queue.name, { stated, written: this.#context.pending.add(written) });
  }

  /** A consumer's definition replaces the stored policy. */
  async consume(queue: Queue | string): Promise<ActiveQueue> {
    const name = typeof queue === "string" ? queue : queue.name;
    await this.#declared.get(name)?.written;
    const active = typeof queue === "string" ? await this.#named(name) : await this.#defined(queue);
    this.consumed.set(name, active);
    return active;
  }

  /** Reads every stored policy, and passes changes on to this client's consumers. */
  async refresh(): Promise<Map<string, Policy>> {
    const records = await this.#context.backend.readRecords("queue");
    const policies = new Map(records.map(({ name, value }) => [name, { ...DEFAULT_POLICY, ...JSON.parse(value) }]));
    for (const [name, policy] of policies) this.#follow(name, policy);
    return policies;
  }

  async forget(name: string): Promise<void> {
    await this.#declared.get(name)?.written;
    await this.#context.backend.writeRecord({ kind: "queue", name, value: null });
    // The next use of a definition stores it again.
    this.#declared.delete(name);
    this.#seen = new WeakSet();
    this.#byDefinition = new WeakMap();
    this.#follow(name, DEFAULT_POLICY);
  }

  async #named(name: string): Promise<ActiveQueue> {
    if (!this.#byName.has(name)) {
      const policy = await this.#update(name, (stored) => stored);
      if (!this.#byName.has(name)) this.#byName.set(name, { name, definition: undefined, policy });
    }
    return this.#byName.get(name)!;
  }

  async #defined(definition: Queue): Promise<ActiveQueue> {
    if (!this.#byDefinition.has(definition)) {
      const { name, stated } = definition;
      this.#seen.add(definition);
      let dropped: string[] = [];
      const replace = (stored: Partial<Policy>): Partial<Policy> => {
        dropped = Object.keys(stored).filter((option) => !(option in stated));
        return storable(stated);
      };
      this.#follow(name, await this.#update(name, replace));
      if (dropped.length > 0) {
        this.#context.logger.warn(
          `This definition of ${name} leaves out the stored ${dropped.join(", ")}, so the defaults now apply. If that is a mistake, share one definition, or consume the queue by its name.`,
        );
      }
      this.#byDefinition.set(definition, { name, definition, policy: { ...DEFAULT_POLICY, ...stated } });
    }
    return this.#byDefinition.get(definition)!;
  }

  #follow(name: string, policy: Policy): void {
    const active = this.#byName.get(name);
    if (active) active.policy = policy;
  }

  async #update(name: string, change: (stored: Partial<Policy>) => Partial<Policy>): Promise<Policy> {
    const { backend } = this.#context;
    for (;;) {
      const [record] = await backend.readRecords("queue", name);
      const stated = change(JSON.parse(record?.value ?? "{}"));
      const value = JSON.stringify(stated);
      if (
        value === record?.value ||
        (await backend.writeRecord({ kind: "queue", name, value, version: record?.version ?? 0 }))
      ) {
        return { ...DEFAULT_POLICY, ...stated };
      }
    }
  }
}

function storable({ backoff, ...stated }: Partial<Policy>): Partial<Policy> {
  return backoff === undefined || typeof backoff === "function" ? stated : { ...stated, backoff };
}
