import type { Step } from "../client/atomic.js";
import { AftercommitError, hasCode, isPermanent, messageOf, PermanentError } from "../model/errors.js";
import { HOPS_HEADER } from "../model/header-types.js";
import { ERROR_HEADER, ORIGIN_HEADER } from "../model/job.js";
import type { Site } from "../server/site.js";
import { keyOf, type StoredRoute } from "./book.js";
import type { Parcel } from "./changes.js";
import { relayQueue } from "./definition.js";
import type { RouteDestination } from "./options.js";
import type { Persistence } from "./persistence.js";
import type { Relays } from "./relays.js";

/** What a route runs on. */
export interface Post {
  site: Site;
  relays: Relays;
}

export interface Copy {
  to: RouteDestination & { field: string };
  parcel: Parcel;
}

/** So long a repeat from another broker is known as one. */
const REMEMBERED = "24h";

/** Stores a message's copies in one step. With the `receipt` of a job, that step also finishes the job. */
export class Landing {
  readonly #route: StoredRoute;
  readonly #post: Post;
  readonly #persistence: Persistence;

  constructor(route: StoredRoute, post: Post, persistence: Persistence) {
    this.#route = route;
    this.#post = post;
    this.#persistence = persistence;
  }

  /** It throws a `PermanentError` if one of them is refused. */
  async store(copies: Copy[], receipt: string | undefined): Promise<void> {
    const toStep = async ({ to, parcel }: Copy): Promise<Step> => ({
      ...(await this.#targetOf(to)),
      ...this.#toJob(parcel, to.field, receipt),
    });
    await this.#commit(() => Promise.all(copies.map(toStep)), receipt, true);
    for (const { to } of copies) if (to.namespace !== undefined) this.#post.relays.wake(to.namespace);
  }

  /** Like a dead letter, it has no order key. If that queue refuses it too, a job dies, and a broker's message waits. */
  async setAside(queue: string, parcel: Parcel, reason: string, receipt: string | undefined): Promise<void> {
    const write = (headers: Parcel["headers"], mayFail: boolean): Promise<void> => {
      const job = this.#toJob({ ...parcel, headers, orderKey: undefined }, "aside", receipt);
      return this.#commit(async () => [{ enqueue: queue, ...job }], receipt, mayFail);
    };
    const origin = receipt !== undefined && { [ORIGIN_HEADER]: this.#route.from };
    try {
      await write({ ...parcel.headers, ...origin, [ERROR_HEADER]: reason.slice(0, 1000) }, true);
    } catch (error) {
      if (!isPermanent(error)) throw error;
      // Its headers may leave no room for ours.
      const { [HOPS_HEADER]: _, ...own } = parcel.headers;
      await (receipt === undefined ? write(own, false) : this.bury(receipt, reason));
    }
  }

  bury(receipt: string, reason: string): Promise<void> {
    return this.#commit(async () => [{ nack: receipt, error: new PermanentError(reason) }], undefined, false);
  }

  #commit(steps: () => Promise<Step[]>, receipt: string | undefined, mayFail: boolean): Promise<void> {
    const write = async (): Promise<void> =>
      this.#post.site.client
        .atomically([...(await steps()), ...(receipt === undefined ? [] : [{ ack: receipt }])])
        .catch((error) => Promise.reject(isRefusal(error) ? new PermanentError(messageOf(error)) : error));
    const isFinal = (error: unknown): boolean => hasCode(error, "LEASE_LOST") || (mayFail && isPermanent(error));
    return this.#persistence.repeat("The store", write, isFinal);
  }

  async #targetOf({ queue, topic, namespace }: RouteDestination) {
    const { site, relays } = this.#post;
    if (topic !== undefined) return { publish: await site.topic(topic) };
    if (namespace === undefined) return { enqueue: await site.queue(queue!) };
    return { enqueue: { ...(await relays.siteOf(namespace).queue(queue!)), name: relayQueue(namespace, queue!) } };
  }

  /** A job's own "done" makes its copies happen once. A broker's message needs a key. */
  #toJob({ id, ...job }: Parcel, field: string, receipt: string | undefined) {
    if (receipt !== undefined || id === undefined) return job;
    return { ...job, dedup: { key: keyOf(this.#route, id, field), window: REMEMBERED } as const };
  }
}

/** The message itself is at fault, so another try would not help. An error that is not the library's is a plugin's veto. */
function isRefusal(error: unknown): boolean {
  return (
    !(error instanceof AftercommitError) ||
    hasCode(error, "INVALID_PAYLOAD", "PAYLOAD_TOO_LARGE", "INVALID_OPTION", "UNKNOWN_OPTION")
  );
}
