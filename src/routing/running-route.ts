import { deferred } from "../async/deferred.js";
import { Pending } from "../async/pending.js";
import { atMost, sleep } from "../async/timers.js";
import type { Source, Taken } from "../bridges/bridge.js";
import { bridgeAt, isUrl } from "../bridges/index.js";
import type { Client } from "../client/client.js";
import type { Delivery } from "../client/receiver.js";
import { isScheduleKey, SCHEDULE_HEADER, SLOT_HEADER } from "../model/schedule.js";
import { acceptedHeaders, toBytes } from "../protocols/bodies.js";
import { Feed } from "../protocols/feed.js";
import { type Counts, NO_COUNTS, type StoredRoute } from "./book.js";
import type { Parcel } from "./changes.js";
import { Courier } from "./courier.js";
import type { Post } from "./landing.js";
import { Persistence } from "./persistence.js";

/** Messages under way. While a destination is down, the others stay in the source. */
const WINDOW = 500;
const TAKEN_AT_ONCE = 100;

/** Takes a route's messages from its source, and settles each once the courier has delivered it. */
export class RunningRoute {
  readonly #route: StoredRoute;
  readonly #post: Post;
  readonly #persistence: Persistence;
  readonly #courier: Courier;
  readonly #underWay = new Pending();
  readonly #running: Promise<void>;
  #grace = 0;

  constructor(route: StoredRoute, post: Post) {
    this.#route = route;
    this.#post = post;
    this.#persistence = new Persistence(route.name, post.site.settings.logger);
    this.#courier = new Courier(route, post, this.#persistence);
    this.#running = (isUrl(route.from) ? this.#fromBridge() : this.#fromQueue()).catch(() => {});
  }

  get problem(): string | undefined {
    return this.#persistence.problem;
  }

  /** Those since the last call. */
  takeCounts(): Counts {
    const { counts } = this.#courier;
    this.#courier.counts = { ...NO_COUNTS };
    return counts;
  }

  /** What is not delivered within the grace stays in the source. */
  async stop(grace: number): Promise<void> {
    this.#grace = grace;
    this.#persistence.stop();
    await atMost(grace + 1000, this.#running);
    await atMost(1000, this.#courier.close());
  }

  async #fromQueue(): Promise<void> {
    const { signal } = this.#persistence;
    const { client } = this.#post.site;
    while (!signal.aborted) {
      // A feed ends at a failure that is no outage. Only a receive can tell when that is over.
      await this.#feed().catch(() => this.#persistence.repeat("from", () => probe(client, this.#route.from)));
    }
  }

  async #feed(): Promise<void> {
    const [ended, { signal }] = [deferred(), this.#persistence];
    const deliver = (delivery: Delivery): number => {
      const carry = (): Promise<void> => this.#courier.carry(toParcel(delivery), delivery.receipt);
      this.#underWay.add(feed.settle([delivery], carry).catch(() => {}));
      return toBytes(delivery).length;
    };
    const feed: Feed = new Feed(
      { client: this.#post.site.client, queue: this.#route.from },
      { credit: () => WINDOW - feed.unsettled, deliver, fail: ended.reject },
    );
    const end = (): void => ended.resolve();
    signal.addEventListener("abort", end);
    try {
      await ended.promise;
    } finally {
      signal.removeEventListener("abort", end);
      await feed.stop();
      await atMost(this.#grace, this.#underWay.idle());
      await feed.close();
    }
  }

  async #fromBridge(): Promise<void> {
    const { signal } = this.#persistence;
    const open = (): Promise<Source> => bridgeAt(this.#route.from, "from").openSource!(this.#post.site.settings.logger);
    const source = await this.#persistence.repeat("from", open);
    // The last message of each order key that is under way.
    const lines = new Map<string | undefined, Promise<void>>();
    let room = deferred();
    signal.addEventListener("abort", () => room.resolve());
    while (!signal.aborted) {
      const max = Math.min(TAKEN_AT_ONCE, WINDOW - this.#underWay.size);
      room = deferred();
      if (max <= 0) await room.promise;
      const take = (): Promise<Taken[]> => source.take(max, signal);
      for (const taken of max > 0 ? await this.#persistence.repeat("from", take).catch(() => []) : []) {
        const { orderKey } = taken;
        const passing = this.#pass(taken, lines.get(orderKey));
        if (orderKey !== undefined) lines.set(orderKey, passing);
        void this.#underWay.add(passing.catch(() => {})).then(() => {
          if (lines.get(orderKey) === passing) lines.delete(orderKey);
          room.resolve();
        });
      }
    }
    await atMost(this.#grace, this.#underWay.idle());
    await source.close();
  }

  /** If the one before it on its key was given back, so is this one. */
  async #pass(taken: Taken, before: Promise<void> | undefined): Promise<void> {
    const { payload, jsonText, headers, orderKey, id } = taken;
    try {
      await before;
      await this.#courier.carry({ payload, jsonText, orderKey, id, headers: acceptedHeaders(headers) });
    } catch (error) {
      await taken.release();
      throw error;
    }
    // Without the acknowledgement it comes again, and its id tells.
    await taken.ack().catch(() => {});
  }
}

async function probe(client: Client, queue: string): Promise<void> {
  await sleep(100);
  for (const delivery of await client.receive(queue)) await delivery.release();
}

/** A copy of a schedule's job is not that schedule's. */
function toParcel({ id, payload, jsonText, headers, tenant, priority, orderKey }: Delivery): Parcel {
  return {
    id,
    payload,
    jsonText,
    tenant,
    priority,
    headers: Object.fromEntries(
      Object.entries(headers).filter(([name]) => name !== SCHEDULE_HEADER && name !== SLOT_HEADER),
    ),
    orderKey: orderKey !== undefined && isScheduleKey(orderKey) ? undefined : orderKey,
  };
}
