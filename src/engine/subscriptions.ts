import { Batcher } from "../async/batcher.js";
import { andThen, type Eventually } from "../async/eventually.js";
import { compileFilter, type Filter, type FilterScope } from "../model/filter.js";
import { forFilter } from "../model/header-types.js";
import type { TransactionLike } from "../model/job.js";
import { matches } from "../model/patterns.js";
import type { Context } from "./context.js";

export interface Subscription {
  /** A name or a pattern. */
  topic: string;
  queue: string;
  filter?: Filter;
  scope?: FilterScope;
  headers?: Record<string, string>;
  /** In milliseconds, here and for `expiresIn`. */
  delay?: number;
  expiresIn?: number;
}

export interface Subscriber {
  queue: string;
  headers: Record<string, string> | undefined;
  timing: Pick<Subscription, "delay" | "expiresIn"> | undefined;
  accepts(payload: unknown, headers: unknown): boolean;
}

interface Version {
  version: number;
  all: Subscription[];
  subscribers: Map<string, Subscriber[]>;
}

const RECORD = ["subscriptions", "all"] as const;
const TOPICS_REMEMBERED = 1000;

/** All subscriptions are one record, so that a publisher checks its copy with one lookup, and never uses a stale one. */
export class SubscriptionBook {
  readonly #context: Context;
  readonly #reads = new Batcher<undefined, Version>({
    weigh: () => 0,
    write: async (calls) => new Array(calls.length).fill(await this.#read(undefined)),
  });
  #updated: Promise<unknown> = Promise.resolve();
  #known: Version = { version: 0, all: [], subscribers: new Map() };

  constructor(context: Context) {
    this.#context = context;
  }

  async list(): Promise<Subscription[]> {
    return structuredClone((await this.#read(undefined)).all);
  }

  subscribersOf(topic: string, tx: TransactionLike | undefined): Eventually<Subscriber[]> {
    return andThen(tx === undefined ? this.#reads.add(undefined) : this.#read(tx), ({ all, subscribers }) => {
      if (subscribers.size === TOPICS_REMEMBERED) subscribers.clear();
      if (!subscribers.has(topic))
        subscribers.set(topic, all.filter((one) => matches(one.topic, topic)).map(toSubscriber));
      return subscribers.get(topic)!;
    });
  }

  /** False if that changed nothing. */
  update(change: (all: Subscription[]) => Subscription[]): Promise<boolean> {
    // Side by side, all but one of this client's own changes would lose each swap.
    const updating = this.#updated.then(() => this.#swap(change));
    this.#updated = updating.catch(() => {});
    return updating;
  }

  async #swap(change: (all: Subscription[]) => Subscription[]): Promise<boolean> {
    for (;;) {
      const { version, all } = await this.#read(undefined);
      const value = JSON.stringify(change(all));
      if (value === JSON.stringify(all)) return false;
      if (await this.#context.backend.writeRecord({ kind: RECORD[0], name: RECORD[1], value, version })) return true;
    }
  }

  #read(tx: TransactionLike | undefined): Eventually<Version> {
    const known = this.#known;
    return andThen(this.#context.backend.readIfChanged(...RECORD, known.version, tx), ({ version, value }) => {
      if (version === known.version) return known;
      this.#known = { version, all: JSON.parse(value ?? "[]"), subscribers: new Map() };
      return this.#known;
    });
  }
}

function toSubscriber({ queue, filter, scope = "payload", headers, delay, expiresIn }: Subscription): Subscriber {
  const test = compileFilter(filter ?? {}, scope);
  const timing = (delay ?? expiresIn) === undefined ? undefined : { delay, expiresIn };
  return { queue, headers, timing, accepts: (payload, own) => test(scope === "payload" ? payload : forFilter(own)) };
}
