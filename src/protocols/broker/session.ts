import type { Step } from "../../client/atomic.js";
import type { Client } from "../../client/client.js";
import type { BulkJob } from "../../client/producer.js";
import { checkQueueName, OWN_PREFIX } from "../../model/names.js";
import { describe } from "../../model/options.js";
import type { Queue } from "../../model/queue.js";
import type { Topic } from "../../model/topic.js";
import { admit, assertMayUse, tenantFor } from "../../server/access/authorize.js";
import type { Caller } from "../../server/access/caller.js";
import { Problem } from "../../server/http/problem.js";
import { EVERYONE } from "../../server/route.js";
import type { Site } from "../../server/site.js";
import { acceptedHeaders } from "../bodies.js";
import { type Consumer, Feed } from "../feed.js";
import { type Address, parseAddress } from "./addresses.js";
import type { Broker } from "./broker.js";

/** Somewhere that the caller may send to. */
export interface Target {
  client: Client;
  /** With its contract. Calls resolve in their order. */
  open(): Promise<Queue | Topic>;
}

export interface Subscription {
  client: Client;
  feed: Feed;
  /** Gives back what is unsettled. `lost`: the connection broke. It never rejects. */
  close(lost?: boolean): Promise<void>;
}

const MOST_SUBSCRIPTIONS = 1000;

/** What a connection may do once it has signed in. Refusals are `Problem`s, or errors of the library. */
export class Session {
  readonly caller: Caller;
  readonly #broker: Broker;
  readonly #subscriptions = new Set<Subscription>();
  #isClosed = false;

  constructor(broker: Broker, caller: Caller) {
    this.#broker = broker;
    this.caller = caller;
  }

  target(text: string): Target {
    const address = parseAddress(text, "produce");
    const site = this.#enter(address, "produce");
    if (address.kind === "queue") site.noteJobIn(address.name);
    return { client: site.client, open: () => site[address.kind](address.name) };
  }

  /** Resolves after the commit. Messages that are sent without a wait between them keep their order. */
  async send(client: Client, to: Queue | Topic, message: BulkJob): Promise<void> {
    const { payload, ...options } = this.#confined(message);
    await (to.kind === "topic" ? client.publish(to, payload, options) : client.enqueue(to, payload, options));
  }

  /** The same, for `client.atomically`. */
  toStep(to: Queue | Topic, message: BulkJob): Step {
    return { ...this.#confined(message), ...(to.kind === "topic" ? { publish: to } : { enqueue: to }) };
  }

  /** A topic's messages wait in the `durable` queue. Without one, only those published from now until the end arrive. */
  async subscribe(text: string, consumer: Consumer, durable?: string): Promise<Subscription> {
    const address = parseAddress(text, "consume");
    const site = this.#enter(address, "consume");
    if (this.#subscriptions.size >= MOST_SUBSCRIPTIONS)
      throw new Problem("TOO_MANY_SUBSCRIPTIONS", `A connection has ${MOST_SUBSCRIPTIONS} subscriptions at most.`);
    const listeners = address.kind === "topic" && durable === undefined ? this.#broker.listenersOf(site) : undefined;
    const onLoss = (): void => consumer.fail(new Problem("NOT_READY", "The subscription has lapsed. Subscribe again."));
    const queue = (await listeners?.open(address.name, onLoss)) ?? (await this.#queueOf(site, address, durable));
    const feed = new Feed({ client: site.client, queue, tenant: this.caller.tenant }, consumer);
    const close = async (lost?: boolean): Promise<void> => {
      if (!this.#subscriptions.delete(subscription)) return;
      await feed.close(lost);
      await listeners?.close(queue);
    };
    const subscription = { client: site.client, feed, close };
    this.#subscriptions.add(subscription);
    if (this.#isClosed) await close();
    return subscription;
  }

  /** Ends every subscription. Call it after the connection's last outcome is stored. It never rejects. */
  async close(lost: boolean): Promise<void> {
    this.#isClosed = true;
    await Promise.all([...this.#subscriptions].map((subscription) => subscription.close(lost)));
  }

  #confined(message: BulkJob): BulkJob {
    return {
      ...message,
      headers: message.headers && acceptedHeaders(message.headers),
      ...tenantFor(this.caller, message.tenant),
    };
  }

  #enter({ namespace, name }: Address, role: "produce" | "consume"): Site {
    admit(this.caller, namespace, { role, serves: EVERYONE }, { queue: name });
    const site = this.#broker.sites.find((one) => one.name === namespace);
    if (!site) throw new Problem("NOT_FOUND", `There is no namespace ${describe(namespace)}.`);
    assertNotOwn(name);
    return site;
  }

  /** Making a lasting subscription takes an admin, as it does over REST. */
  async #queueOf(site: Site, { kind, name: topic }: Address, durable: string | undefined): Promise<string> {
    if (kind === "queue") return topic;
    const queue = checkQueueName(durable);
    assertMayUse(this.caller, queue);
    assertNotOwn(queue);
    if ((await site.client.subscriptions.list()).some((one) => one.topic === topic && one.queue === queue))
      return queue;
    admit(this.caller, site.name, { role: "admin", serves: ["queues"] }, {});
    await site.client.subscribe(topic, queue);
    await site.record({ user: this.caller.name, action: "subscribe", details: { topic, queue } });
    return queue;
  }
}

function assertNotOwn(name: string): void {
  if (name.startsWith(OWN_PREFIX)) throw new Problem("FORBIDDEN", `Names that start with ${OWN_PREFIX} are reserved.`);
}
