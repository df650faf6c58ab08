import { currentContext } from "../async/ambient.js";
import { andThen, type Eventually, inTurn } from "../async/eventually.js";
import type { Engine } from "../engine/engine.js";
import { withHeaders } from "../engine/intake.js";
import type { Subscriber } from "../engine/subscriptions.js";
import { decodeHeaders, encodeHeaders } from "../model/codec.js";
import { applySchema } from "../model/contract.js";
import { copyOf } from "../model/copy.js";
import type { EnqueueResult, TransactionLike } from "../model/job.js";
import type { JobContext } from "../model/job-context.js";
import { suggestJobOption } from "../model/job-options.js";
import { checkFunction, checkNoOptions, checkOptions } from "../model/options.js";
import { isPattern, matches } from "../model/patterns.js";
import { TOPIC_HEADER, type Topic, type TopicArgument, topicPattern, toTopic } from "../model/topic.js";
import type { NewJob } from "../store/store.js";
import {
  type BulkJob,
  checkEntries,
  type EnqueueOptions,
  mapEntries,
  type Producer,
  type Shipment,
  SINGLE_OPTIONS,
} from "./producer.js";

export interface PublishResult {
  /** One for each subscription that matched. */
  jobs: (EnqueueResult & { queue: string })[];
}

export interface BroadcastMessage<Payload = unknown> {
  topic: string;
  payload: Payload;
  context: JobContext;
}

/** A shipment, and how to give each message its share of the results. */
interface Publication extends Shipment {
  share(results: EnqueueResult[]): PublishResult[];
}

export class Publisher {
  readonly #engine: Engine;
  readonly #producer: Producer;

  constructor(engine: Engine, producer: Producer) {
    this.#engine = engine;
    this.#producer = producer;
  }

  async publish(topic: TopicArgument, payload: unknown, options: EnqueueOptions): Promise<PublishResult> {
    const publication = this.#single("publish", topic, payload, options);
    return publication.share(await this.#producer.send(publication))[0]!;
  }

  publishSync(topic: TopicArgument, payload: unknown, options: EnqueueOptions): PublishResult {
    const publication = this.#single("publishSync", topic, payload, options);
    return publication.share(this.#producer.sendSync("publish", publication))[0]!;
  }

  async publishMany(
    topic: TopicArgument,
    messages: readonly BulkJob[],
    options: { tx?: TransactionLike },
  ): Promise<PublishResult[]> {
    checkOptions(options, ["tx"], "publishMany");
    checkEntries(messages, "publishMany", "messages");
    const publication = this.#publication(toTopic(topic), messages, options.tx, mapMessages);
    return publication.share(await this.#producer.send(publication));
  }

  /** The jobs that `publish` would store. */
  prepare(topic: TopicArgument, message: BulkJob): Eventually<NewJob[]> {
    return this.#publication(toTopic(topic), [message], undefined, inTurn).prepare();
  }

  async broadcast(given: TopicArgument, payload: unknown, options: unknown): Promise<void> {
    const { broadcasts, values, transactions } = this.#engine;
    const { name, schema } = toTopic(given);
    checkNoOptions(options, "broadcast");
    transactions.assertOutside("broadcast");
    const message = { topic: name, payload: values.encode(payload, "payload", name), context: currentContext() };
    if (schema) await applySchema(schema, payload, "payload");
    await broadcasts.send(message);
  }

  async listen(
    given: TopicArgument,
    listener: (message: BroadcastMessage) => unknown,
    isClosing: () => boolean,
  ): Promise<() => void> {
    const { broadcasts, events, values } = this.#engine;
    const pattern = topicPattern(given);
    const schema = isPattern(given) ? undefined : toTopic(given).schema;
    checkFunction(listener, "listener");
    return broadcasts.listen(({ topic, payload: text, context }) => {
      if (!matches(pattern, topic)) return;
      void events.call(`A listener of ${topic}`, context, () => {
        const payload = values.decode(text);
        return andThen(schema ? applySchema(schema, payload, "payload") : payload, (payload) =>
          listener({ topic, payload, context }),
        );
      });
    }, isClosing);
  }

  #single(call: string, topic: TopicArgument, payload: unknown, options: EnqueueOptions): Publication {
    checkOptions(options, SINGLE_OPTIONS, call, suggestJobOption);
    const { tx, ...own } = options;
    return this.#publication(toTopic(topic), [{ ...own, payload }], tx, inTurn);
  }

  #publication(
    topic: Topic,
    messages: readonly BulkJob[],
    tx: TransactionLike | undefined,
    each: typeof mapMessages,
  ): Publication {
    this.#engine.topics.declare(topic);
    let jobs: NewJob[] = [];
    const owners: number[] = [];
    const count = messages.length;
    const fanOut = (subscribers: Subscriber[], given: readonly BulkJob[]): Eventually<NewJob[]> =>
      andThen(
        each(given, (message) => this.#copies(topic, subscribers, message, tx)),
        (copies) => {
          // A queue's jobs lie together, since a store writes such a run at less cost.
          jobs = [];
          for (let subscriber = 0; subscriber < subscribers.length; subscriber++) {
            copies.forEach((ofMessage, owner) => {
              if (ofMessage[subscriber] && jobs.push(ofMessage[subscriber]!)) owners.push(owner);
            });
          }
          return jobs;
        },
      );
    return {
      destination: topic.name,
      count,
      tx,
      prepare: () => {
        const subscribers = this.#engine.subscriptions.subscribersOf(topic.name, tx);
        if (!(subscribers instanceof Promise)) return fanOut(subscribers, messages);
        const kept = copyOf(messages);
        return subscribers.then((found) => fanOut(found, kept));
      },
      share(results) {
        const shares = Array.from({ length: count }, (): PublishResult => ({ jobs: [] }));
        for (const [index, { id, outcome }] of results.entries()) {
          shares[owners[index]!]!.jobs.push({ queue: jobs[index]!.queue, id, outcome });
        }
        return shares;
      },
    };
  }

  /** One entry for each subscriber. A message is checked even if none takes it. */
  #copies(
    topic: Topic,
    subscribers: Subscriber[],
    given: BulkJob,
    tx: TransactionLike | undefined,
  ): Eventually<(NewJob | undefined)[]> {
    const { intake } = this.#engine;
    // A plugin may make the second copy wait.
    const message = intake.hasHooks ? copyOf(given) : given;
    const { payload, headers } = message;
    const options = { ...message, headers: { ...withHeaders({}, headers), [TOPIC_HEADER]: topic.name } };
    const takes = subscribers.map((subscriber) => subscriber.accepts(payload, headers));
    if (intake.hasHooks && takes.includes(true)) {
      return inTurn(subscribers, ({ queue, headers, timing }, at) => {
        const own = { ...options, ...(!isTimed(message) && timing), headers: { ...options.headers, ...headers } };
        return takes[at] ? intake.prepare({ queue, topic, tx }, payload, own) : undefined;
      });
    }
    return andThen(intake.prepareBare({ queue: topic.name, topic }, payload, options), (job) =>
      subscribers.map((subscriber, at) => (takes[at] ? copyFor(subscriber, job, message) : undefined)),
    );
  }
}

function isTimed({ delay, runAt, expiresIn, expiresAt, dedup }: BulkJob): boolean {
  return (delay ?? runAt ?? expiresIn ?? expiresAt) !== undefined || dedup?.mode === "replace";
}

function copyFor({ queue, headers, timing }: Subscriber, job: NewJob, message: BulkJob): NewJob {
  const copy = { ...job, queue };
  if (headers) copy.headers = encodeHeaders({ ...decodeHeaders(job.headers), ...headers });
  if (timing && !isTimed(message)) [copy.delay, copy.expiresIn] = [timing.delay ?? null, timing.expiresIn ?? null];
  return copy;
}

function mapMessages<Result>(
  messages: readonly BulkJob[],
  map: (message: BulkJob) => Eventually<Result>,
): Eventually<Result[]> {
  return mapEntries(messages, map, "messages");
}
