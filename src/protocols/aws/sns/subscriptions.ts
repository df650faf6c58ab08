// An SNS subscription is one of the library's, so a message reaches it however it is published. An endpoint gets a queue.

import type { Shelf } from "../../../client/shelf.js";
import type { Filter } from "../../../model/filter.js";
import { OWN_PREFIX } from "../../../model/names.js";
import { defineQueue } from "../../../model/queue.js";
import type { AwsCall, Station } from "../action.js";
import { HEADER } from "../headers.js";
import { parseObject } from "../input.js";
import { parseArn, toArn, uuidOf } from "../names.js";
import { findQueue } from "../sqs/queues.js";
import { timingOf } from "../sqs/settings.js";
import { effectivePolicy, toQueueOptions } from "./delivery-policy.js";
import { toEnvelopeHeader } from "./envelope.js";
import { findTopic } from "./topics.js";

export interface SnsSubscription {
  id: string;
  topic: string;
  /** That of the caller who made it, for the ARNs in its messages. */
  region: string;
  protocol: "sqs" | "http" | "https";
  /** A queue's name, or a URL. */
  endpoint: string;
  attributes: Record<string, string>;
  state: "pending" | "confirmed" | "left";
  /** A token from before it was made anew neither confirms it nor ends it. */
  nonce: string;
}

export const WEBHOOK_PREFIX = `${OWN_PREFIX}aws.webhook.`;

export const shelfOf = ({ client }: Station): Shelf<SnsSubscription> => client.shelf("sns-subscription");
export const idOf = (topic: string, endpoint: string, protocol: string): string => uuidOf(topic, protocol, endpoint);
export const queueOf = ({ id, protocol, endpoint }: SnsSubscription): string =>
  protocol === "sqs" ? endpoint : WEBHOOK_PREFIX + id;
export const arnOf = ({ topic, id, region }: SnsSubscription, inRegion = region): string =>
  `${toArn("sns", inRegion, topic)}:${id}`;

/** The library's list decides which queues subscribe. One that SNS has not made is raw. */
export async function allSubscriptions(station: Station, region: string): Promise<SnsSubscription[]> {
  const stored = await shelfOf(station).list();
  const ofQueues = (await station.client.subscriptions.list())
    .filter(({ topic, queue }) => !topic.includes("*") && !queue.startsWith(OWN_PREFIX))
    .map(({ topic, queue, filter, scope, headers }): SnsSubscription => {
      const id = idOf(topic, queue, "sqs");
      const filtering = filter && {
        FilterPolicy: JSON.stringify(filter),
        FilterPolicyScope: scope === "headers" ? "MessageAttributes" : "MessageBody",
      };
      const { FilterPolicy: _, ...others } = stored.get(id)?.attributes ?? {};
      const attributes = {
        ...others,
        ...filtering,
        RawMessageDelivery: String(headers?.[HEADER.envelope] === undefined),
      };
      return {
        id,
        topic,
        region: stored.get(id)?.region ?? region,
        protocol: "sqs",
        endpoint: queue,
        attributes,
        state: "confirmed",
        nonce: stored.get(id)?.nonce ?? "",
      };
    });
  return [...ofQueues, ...[...stored.values()].filter(({ protocol, state }) => protocol !== "sqs" && state !== "left")];
}

/** Stores it, and makes the library's subscription and the endpoint's queue agree with it. */
export async function save(station: Station, subscription: SnsSubscription): Promise<void> {
  const { client } = station;
  const { id, topic, protocol, attributes, state } = subscription;
  const { SignatureVersion = "1", DeliveryPolicy } = (await findTopic(station, topic))?.attributes ?? {};
  const queue = queueOf(subscription);
  await shelfOf(station).set(id, subscription);
  if (protocol !== "sqs") {
    const deadLetter =
      parseArn("sqs", String(parseObject(attributes.RedrivePolicy ?? "")?.deadLetterTargetArn))?.name ?? null;
    const description = `The deliveries of ${topic} to ${new URL(subscription.endpoint).host}.`;
    const policy = toQueueOptions(effectivePolicy(DeliveryPolicy, attributes.DeliveryPolicy));
    await client.declare(defineQueue(queue, { ...policy, deadLetter, description, order: { dead: "skip" } }));
  }
  if (state !== "confirmed") return void (await client.subscriptions.remove(topic, queue));
  const isRaw = attributes.RawMessageDelivery === "true";
  const target = protocol === "sqs" && (await findQueue(station, queue));
  await client.subscribe(topic, queue, {
    ...(target && timingOf(target.attributes)),
    filter: parseObject(attributes.FilterPolicy ?? "") as Filter | undefined,
    scope: attributes.FilterPolicyScope === "MessageBody" ? "payload" : "headers",
    headers: isRaw
      ? undefined
      : { [HEADER.envelope]: toEnvelopeHeader(SignatureVersion, arnOf(subscription), subscription.nonce) },
  });
}

/** Gives the subscriptions that SNS has made for a queue its new delay and retention. */
export async function followQueue(call: AwsCall, queue: string): Promise<void> {
  for (const one of await allSubscriptions(call, call.region))
    if (one.protocol === "sqs" && one.endpoint === queue && one.nonce !== "") await save(call, one);
}

/** A queue keeps what it has got. An endpoint's own queue goes, with what was still to be sent. */
export async function remove(station: Station, subscription: SnsSubscription): Promise<void> {
  const { client } = station;
  await client.subscriptions.remove(subscription.topic, queueOf(subscription));
  await shelfOf(station).set(subscription.id, undefined);
  if (subscription.protocol !== "sqs") await client.queues.drop(queueOf(subscription));
}
