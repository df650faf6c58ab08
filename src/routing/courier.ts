import { hash } from "node:crypto";
import type { Sink } from "../bridges/bridge.js";
import { bridgeAt } from "../bridges/index.js";
import { isPermanent, messageOf, PermanentError } from "../model/errors.js";
import { HOPS_HEADER } from "../model/header-types.js";
import { openHeaders, toBytes } from "../protocols/bodies.js";
import { Concealer } from "../server/conceal.js";
import { type Counts, keyOf, NO_COUNTS, type StoredRoute } from "./book.js";
import { compileChanges, type Parcel } from "./changes.js";
import { type Copy, Landing, type Post } from "./landing.js";
import type { Persistence } from "./persistence.js";

type Outlet = Copy["to"] & { change(parcel: Parcel): Parcel | undefined };

/** So far past its limit, a job is going round through the queues for looping messages themselves. */
const HOPS_TO_DEATH = 10;

/** Takes one message to a route's destinations: to other brokers first, and then to the store's own in one step. */
export class Courier {
  counts: Counts = { ...NO_COUNTS };
  readonly #route: StoredRoute;
  readonly #post: Post;
  readonly #persistence: Persistence;
  readonly #landing: Landing;
  readonly #outlets: Outlet[];
  /** By the field of their destination. */
  readonly #sinks = new Map<string, Promise<Sink>>();

  constructor(route: StoredRoute, post: Post, persistence: Persistence) {
    this.#route = route;
    this.#post = post;
    this.#persistence = persistence;
    this.#landing = new Landing(route, post, persistence);
    this.#outlets = route.to.map((one, at) => ({
      ...one,
      field: `to[${at}]`,
      change: compileChanges(one, `to[${at}]`),
    }));
  }

  /** `receipt` is that of a job, which is then settled too. It rejects only if the route stops, or the job is lost. */
  async carry(arrived: Parcel, receipt?: string): Promise<void> {
    const { maxHops } = this.#route;
    const hops = Math.max(0, Number(arrived.headers[HOPS_HEADER]) || 0);
    const marks =
      receipt === undefined ? {} : await this.#persistence.repeat("The store", () => this.#marksOf(arrived));
    const parcel = { ...arrived, headers: { ...arrived.headers, ...marks, [HOPS_HEADER]: String(hops + 1) } };
    const refusal = hops >= maxHops ? `It has passed ${hops} routes.` : await this.#deliver(parcel, receipt);
    const outcome = refusal === undefined ? "routed" : hops >= maxHops ? "looping" : "unroutable";
    if (receipt !== undefined && hops > maxHops + HOPS_TO_DEATH) await this.#landing.bury(receipt, refusal!);
    else if (outcome !== "routed") await this.#landing.setAside(this.#route[outcome], parcel, refusal!, receipt);
    this.counts[outcome]++;
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.#sinks.values()].map(async (sink) => (await sink).close()));
  }

  /** The headers that keep the source's sensitive fields hidden in queues which lack its contract. */
  async #marksOf({ headers, payload }: Parcel): Promise<Record<string, string> | undefined> {
    const { shared, client } = this.#post.site;
    const concealer = await shared.get("concealer", 1000, async () => new Concealer(client));
    return (await concealer.redact({ queue: this.#route.from, headers, payload })).headers;
  }

  /** Gives the reason if it is unroutable. */
  async #deliver(whole: Parcel, receipt: string | undefined): Promise<string | undefined> {
    try {
      const copies = this.#outlets.flatMap((to) => {
        const parcel = to.change(whole);
        return parcel ? [{ to, parcel }] : [];
      });
      if (copies.length === 0) return "No destination takes it.";
      const sent = await Promise.allSettled(copies.filter(({ to }) => to.url).map((copy) => this.#send(copy)));
      const failures = sent.flatMap((one) => (one.status === "rejected" ? [one.reason] : []));
      if (failures.length > 0) throw failures.find((error) => !isPermanent(error)) ?? failures[0];
      await this.#landing.store(
        copies.filter(({ to }) => !to.url),
        receipt,
      );
    } catch (error) {
      if (!isPermanent(error)) throw error;
      return messageOf(error);
    }
  }

  #send({ to, parcel: { payload, jsonText, headers, orderKey, id } }: Copy): Promise<void> {
    const message = { payload, jsonText, orderKey, headers: openHeaders(headers) };
    // A job's id can come again, in a store that was moved or restored.
    const key = id && keyOf(this.#route, id, to.field, hash("sha1", toBytes(message)));
    const send = async (): Promise<void> => (await this.#sinkOf(to)).send({ ...message, id: key });
    return this.#persistence.repeat(to.field, send, isPermanent).catch((error) => {
      throw isPermanent(error) ? new PermanentError(`${to.field}: ${messageOf(error)}`) : error;
    });
  }

  #sinkOf({ url, field }: Copy["to"]): Promise<Sink> {
    if (!this.#sinks.has(field)) {
      const opening = bridgeAt(url!, field).openSink!(this.#post.site.settings.logger);
      this.#sinks.set(field, opening);
      opening.catch(() => this.#sinks.delete(field));
    }
    return this.#sinks.get(field)!;
  }
}
