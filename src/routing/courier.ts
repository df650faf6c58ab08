import { hash } from "node:crypto";
import type { Sink } from "../bridges/bridge.js";
import { bridgeAt } from "../bridges/index.js";
import type { Step } from "../client/atomic.js";
import { hasCode, isPermanent, messageOf, PermanentError } from "../model/errors.js";
import { HOPS_HEADER } from "../model/header-types.js";
import { ERROR_HEADER, ORIGIN_HEADER } from "../model/job.js";
import { openHeaders, toBytes } from "../protocols/bodies.js";
import type { Site } from "../server/site.js";
import { type Counts, NO_COUNTS, type StoredRoute } from "./book.js";
import { compileChanges, type Parcel } from "./changes.js";
import { relayQueue } from "./definition.js";
import type { RouteDestination } from "./options.js";
import { isRefusal, type Persistence } from "./persistence.js";
import type { Relays } from "./relays.js";

/** What a route runs on. */
export interface Post {
  site: Site;
  relays: Relays;
}

interface Outlet extends RouteDestination {
  field: string;
  change(parcel: Parcel): Parcel | undefined;
  sink?: Promise<Sink>;
}

/** So long a repeat from another broker is known as one. */
const REMEMBERED = 86_400_000;

/** Takes one message to a route's destinations: to other brokers first, and then to the store's own in one step. */
export class Courier {
  counts: Counts = { ...NO_COUNTS };
  readonly #route: StoredRoute;
  readonly #post: Post;
  readonly #persistence: Persistence;
  readonly #outlets: Outlet[];

  constructor(route: StoredRoute, post: Post, persistence: Persistence) {
    this.#route = route;
    this.#post = post;
    this.#persistence = persistence;
    this.#outlets = route.to.map((one, at) => ({
      ...one,
      field: `to[${at}]`,
      change: compileChanges(one, `to[${at}]`),
    }));
  }

  /** With the `receipt` of a job, that step also finishes the job. It rejects only if the route stops, or the job is lost. */
  async carry(arrived: Parcel, receipt?: string): Promise<void> {
    const { looping, unroutable, maxHops } = this.#route;
    const hops = Math.max(0, Number(arrived.headers[HOPS_HEADER]) || 0);
    const parcel = { ...arrived, headers: { ...arrived.headers, [HOPS_HEADER]: String(hops + 1) } };
    let outcome: keyof Counts = hops < maxHops ? "routed" : "looping";
    try {
      if (outcome === "looping") throw new PermanentError(`It has passed ${hops} routes.`);
      await this.#deliver(parcel, receipt);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      if (outcome === "routed") outcome = "unroutable";
      await this.#setAside(outcome === "looping" ? looping : unroutable, parcel, messageOf(error), receipt);
    }
    this.counts[outcome]++;
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#outlets.map(async ({ sink }) => (await sink)?.close()));
  }

  async #deliver(parcel: Parcel, receipt: string | undefined): Promise<void> {
    const copies = this.#outlets.flatMap((outlet) => {
      const copy = outlet.change(parcel);
      return copy ? [{ outlet, copy }] : [];
    });
    if (copies.length === 0) throw new PermanentError("No destination takes it.");
    const abroad = copies.filter(({ outlet }) => outlet.url !== undefined);
    if (abroad.length > 0) {
      const sent = await Promise.allSettled(abroad.map(({ outlet, copy }) => this.#send(outlet, copy)));
      const failures = sent.flatMap((one) => (one.status === "rejected" ? [one.reason] : []));
      if (failures.length > 0) throw failures.find((error) => !isRefusal(error)) ?? failures[0];
    }
    const own = copies.filter(({ outlet }) => outlet.url === undefined);
    const steps = (): Promise<Step[]> =>
      Promise.all(
        own.map(async ({ outlet, copy }) => ({
          ...(await this.#targetOf(outlet)),
          ...this.#toJob(copy, outlet.field, receipt),
        })),
      );
    await this.#commit(steps, receipt, isRefusal);
    for (const { outlet } of own) if (outlet.namespace !== undefined) this.#post.relays.wake(outlet.namespace);
  }

  /** Like a dead letter, it has no order key. */
  #setAside(queue: string, parcel: Parcel, reason: string, receipt: string | undefined): Promise<void> {
    const origin = receipt !== undefined && { [ORIGIN_HEADER]: this.#route.from };
    const headers = { ...parcel.headers, ...origin, [ERROR_HEADER]: reason.slice(0, 1000) };
    const commit = (job: Parcel, isFinal: (error: unknown) => boolean): Promise<void> =>
      this.#commit(async () => [{ enqueue: queue, ...this.#toJob(job, "aside", receipt) }], receipt, isFinal);
    return commit({ ...parcel, headers, orderKey: undefined }, isRefusal).catch((error) => {
      if (!isRefusal(error)) throw error;
      // Its headers may leave no room for ours. What still does not fit holds the route up, since it must not be lost.
      const { [HOPS_HEADER]: _, ...own } = parcel.headers;
      return commit({ ...parcel, headers: own, orderKey: undefined }, () => false);
    });
  }

  #commit(
    steps: () => Promise<Step[]>,
    receipt: string | undefined,
    isFinal: (error: unknown) => boolean,
  ): Promise<void> {
    const write = async (): Promise<void> =>
      this.#post.site.client.atomically([...(await steps()), ...(receipt === undefined ? [] : [{ ack: receipt }])]);
    return this.#persistence.repeat("The store", write, (error) => hasCode(error, "LEASE_LOST") || isFinal(error));
  }

  async #targetOf({ queue, topic, namespace }: Outlet) {
    const { site, relays } = this.#post;
    if (topic !== undefined) return { publish: await site.topic(topic) };
    if (namespace === undefined) return { enqueue: await site.queue(queue!) };
    return { enqueue: { ...(await relays.siteOf(namespace).queue(queue!)), name: relayQueue(namespace, queue!) } };
  }

  /** A job's own "done" makes its copies happen once. A broker's message needs a key. */
  #toJob({ id, ...job }: Parcel, field: string, receipt: string | undefined) {
    const isKeyed = receipt === undefined && id !== undefined;
    return { ...job, dedup: isKeyed ? { key: this.#keyOf(id, field), window: REMEMBERED } : undefined };
  }

  #send(outlet: Outlet, { payload, jsonText, headers, orderKey, id }: Parcel): Promise<void> {
    const open = (): Promise<Sink> =>
      bridgeAt(outlet.url!, outlet.field)
        .openSink(this.#post.site.settings.logger)
        .catch((error) => {
          outlet.sink = undefined;
          throw new Error(messageOf(error), { cause: error });
        });
    const message = { payload, jsonText, orderKey, headers: openHeaders(headers) };
    const send = async (): Promise<void> => {
      outlet.sink ??= open();
      // A job's id can come again, in a store that was moved or restored.
      const key = id && this.#keyOf(id, outlet.field, hash("sha1", toBytes(message)));
      await (await outlet.sink).send({ ...message, id: key });
    };
    return this.#persistence.repeat(outlet.field, send, isPermanent).catch((error) => {
      throw isPermanent(error) ? new PermanentError(`${outlet.field}: ${messageOf(error)}`) : error;
    });
  }

  #keyOf(...parts: string[]): string {
    return hash("sha256", JSON.stringify([this.#route.salt, ...parts]), "base64url").slice(0, 32);
  }
}
