import type { Engine } from "../engine/engine.js";
import type { Subscription } from "../engine/subscriptions.js";
import { decodeHeaders } from "../model/codec.js";
import { compileFilter, FILTER_SCOPES, type Filter, type FilterScope } from "../model/filter.js";
import type { Timing } from "../model/job-options.js";
import { checkChoice, checkNoOptions, checkOptions } from "../model/options.js";
import { isDefinition, type QueueArgument, queueName } from "../model/queue.js";
import { isTopic, type TopicArgument, topicPattern } from "../model/topic.js";
import { toNewJob } from "../store/new-job.js";

/** `delay` and `expiresIn` are for each message that states no time of its own. */
export interface SubscribeOptions extends Timing {
  /** A filter policy in the language of Amazon SNS. */
  filter?: Filter;
  /** What the filter reads. Default "payload". */
  scope?: FilterScope;
  /** Added to each job that it makes. They win over the message's. */
  headers?: Record<string, string>;
}

/** `client.subscriptions`. A topic or pattern and a queue name one subscription. */
export class Subscriptions {
  readonly #engine: Engine;

  /** @internal */
  constructor(engine: Engine) {
    this.#engine = engine;
  }

  /** In the order in which they were made. */
  async list(options?: never): Promise<Subscription[]> {
    checkNoOptions(options, "list");
    return this.#engine.subscriptions.list();
  }

  /** False if there was none. Jobs that it has made stay. */
  async remove(topic: TopicArgument, queue: QueueArgument, options?: never): Promise<boolean> {
    checkNoOptions(options, "remove");
    const removed = { topic: topicPattern(topic), queue: queueName(queue) };
    this.#engine.transactions.assertOutside("remove");
    return this.#engine.subscriptions.update((all) => all.filter((one) => !isSame(one, removed)));
  }

  /** @internal */
  async declare(topic: TopicArgument, queue: QueueArgument, options: SubscribeOptions): Promise<void> {
    const { catalog, subscriptions, transactions } = this.#engine;
    const declared = toSubscription(topic, queue, options);
    transactions.assertOutside("subscribe");
    if (isDefinition(queue)) catalog.declare(queue);
    if (isTopic(topic)) this.#engine.topics.declare(topic);
    await subscriptions.update((all) =>
      all.some((one) => isSame(one, declared))
        ? all.map((one) => (isSame(one, declared) ? declared : one))
        : [...all, declared],
    );
  }
}

export function toSubscription(topic: unknown, queue: unknown, options: SubscribeOptions): Subscription {
  checkOptions(options, ["filter", "scope", "headers", "delay", "expiresIn"], "subscribe");
  const { filter, scope = "payload", ...ofJobs } = options;
  const { headers, delay, expiresIn } = toNewJob("", "", ofJobs);
  const names = {
    topic: topicPattern(topic),
    queue: queueName(queue),
    ...(headers && { headers: decodeHeaders(headers) }),
    ...(delay && { delay }),
    ...(expiresIn && { expiresIn }),
  };
  checkChoice(scope, "scope", FILTER_SCOPES);
  if (filter === undefined) return names;
  compileFilter(filter, scope);
  return { ...names, filter: structuredClone(filter), scope };
}

export function isSame(a: Subscription, b: Subscription): boolean {
  return a.topic === b.topic && a.queue === b.queue;
}
