// A consumer of a topic gets a queue of its own, for as long as it listens.
import { randomUUID } from "node:crypto";
import { Loop } from "../../async/loop.js";
import { LISTENER_PREFIX as PREFIX } from "../../model/names.js";
import { defineQueue } from "../../model/queue.js";
import type { Site } from "../../server/site.js";

const BEAT = 30_000;
/** A server that is silent for this long has crashed, and any other drops its listeners' queues. */
const SILENCE = 10 * BEAT;

export class Listeners {
  readonly #site: Site;
  readonly #id = randomUUID();
  readonly #loop = new Loop(() => this.#beat());
  /** Each queue that is in use, with what ends its consumer. */
  readonly #open = new Map<string, () => void>();
  #count = 0;
  /** Queues after this one may still be opening. */
  #settled = 0;

  constructor(site: Site) {
    this.#site = site;
    this.#loop.runWithin(BEAT);
  }

  /** `onLoss` is called if another server has dropped the queue. */
  async open(topic: string, onLoss: () => void): Promise<string> {
    const { client } = this.#site;
    const queue = `${PREFIX}${this.#id}.${++this.#count}`;
    await this.#servers().set(this.#id, true);
    // The expiry is for jobs of other tenants.
    await client.subscribe(topic, queue, { expiresIn: "1h" });
    await client.declare(defineQueue(queue, { retention: "none", order: { dead: "skip" } }));
    this.#open.set(queue, onLoss);
    return queue;
  }

  /** If it fails, the next beat tries again. */
  async close(queue: string): Promise<void> {
    this.#open.delete(queue);
    await this.#site.client.queues.drop(queue).catch(() => {});
  }

  stop(): Promise<void> {
    return this.#loop.stop();
  }

  /** Drops the queues that nobody listens to. */
  async tidy(): Promise<void> {
    const { client } = this.#site;
    const [before, upTo] = [[...this.#open], this.#count];
    if (before.length > 0) await this.#servers().set(this.#id, true);
    const subscribed = new Set((await client.subscriptions.list()).map(({ queue }) => queue));
    for (const [queue, onLoss] of before) if (!subscribed.has(queue) && this.#open.has(queue)) onLoss();
    // A publisher's transaction may commit a job after its queue was dropped.
    const all = new Set([...subscribed, ...(await client.queues.list()).map(({ name }) => name)]);
    for (const queue of [...all].filter((name) => name.startsWith(PREFIX))) {
      const [id, number] = queue.slice(PREFIX.length).split(".");
      const isUsed =
        id === this.#id ? this.#open.has(queue) || Number(number) > this.#settled : await this.#servers().get(id!);
      if (!isUsed) await client.queues.drop(queue);
    }
    this.#settled = upTo;
  }

  #servers() {
    return this.#site.client.shelf<true>("listening-servers", { ttl: SILENCE });
  }

  async #beat(): Promise<number> {
    await this.tidy().catch(() => {});
    return BEAT;
  }
}
