// What goes to an HTTP endpoint is a job in the endpoint's own queue, so the engine retries it and makes its dead letter.
import { PermanentError } from "../../../model/errors.js";
import { PROTOCOL_PREFIX } from "../../../model/header-types.js";
import type { Job } from "../../../model/job.js";
import { toBody } from "../../bodies.js";
import type { Station } from "../action.js";
import { HEADER } from "../headers.js";
import { effectivePolicy } from "./delivery-policy.js";
import { messageFor, messageIdOf, toEnvelope, topicArnOf } from "./envelope.js";
import { arnOf, queueOf, type SnsSubscription, shelfOf, WEBHOOK_PREFIX } from "./subscriptions.js";
import { findTopic } from "./topics.js";

type Confirmation = "SubscriptionConfirmation" | "UnsubscribeConfirmation";

const TYPE_HEADER = `${PROTOCOL_PREFIX}confirmation`;
const TOKEN_LIFE = 2 * 86_400_000;

/** The job holds no token, which would let anyone who reads jobs confirm for the endpoint. */
export async function askToConfirm(
  { client }: Station,
  subscription: SnsSubscription,
  type: Confirmation,
): Promise<void> {
  await client.enqueue(queueOf(subscription), type, { priority: 1, headers: { [TYPE_HEADER]: type } });
}

async function toToken({ signer }: Station, { id, nonce }: SnsSubscription): Promise<string> {
  const until = String(Date.now() + TOKEN_LIFE).padStart(14, "0");
  return `${id.replaceAll("-", "")}${until}${await signer.seal("confirm", id, nonce, until)}`;
}

export async function subscriptionOfToken(station: Station, token: string): Promise<SnsSubscription | undefined> {
  const [, digits, until, seal] = /^([\da-f]{32})(\d{14})([\da-f]{64})$/.exec(token) ?? [];
  const id = digits?.replace(/(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
  const subscription = id !== undefined && Number(until) > Date.now() ? await shelfOf(station).get(id) : undefined;
  return subscription && (await station.signer.isSealOf(seal, "confirm", id, subscription.nonce, until))
    ? subscription
    : undefined;
}

export async function deliver(station: Station, job: Job): Promise<unknown> {
  const subscription = await shelfOf(station).get(job.queue.slice(WEBHOOK_PREFIX.length));
  const confirmation = job.headers[TYPE_HEADER] as Confirmation | undefined;
  if (!subscription || (subscription.state === "confirmed") === Boolean(confirmation))
    return { skipped: subscription?.state ?? "unsubscribed" };
  const { attributes: ofTopic = {} } = (await findTopic(station, subscription.topic)) ?? {};
  const arn = arnOf(subscription);
  const isRaw = !confirmation && job.headers[HEADER.envelope] === undefined;
  const message = messageFor(subscription.protocol, job.headers, toBody(job));
  const body = confirmation
    ? await toConfirmation(station, subscription, job, ofTopic.SignatureVersion ?? "1")
    : isRaw
      ? message
      : await toEnvelope(station, job, message);
  const headers = {
    "content-type": effectivePolicy(ofTopic.DeliveryPolicy, subscription.attributes.DeliveryPolicy).requestPolicy
      .headerContentType,
    "user-agent": "Amazon Simple Notification Service Agent",
    "x-amz-sns-message-type": confirmation ?? "Notification",
    "x-amz-sns-message-id": messageIdOf(job),
    "x-amz-sns-topic-arn": topicArnOf(arn),
    ...(confirmation !== "SubscriptionConfirmation" && { "x-amz-sns-subscription-arn": arn }),
    ...(isRaw && { "x-amz-sns-rawdelivery": "true" }),
  };
  const status = await station.guard.post(new URL(subscription.endpoint), headers, body, job.signal);
  if (status >= 200 && status < 300) return { status };
  throw new (status >= 500 || status === 429 ? Error : PermanentError)(`The endpoint answered with status ${status}.`);
}

async function toConfirmation(
  station: Station,
  subscription: SnsSubscription,
  job: Job,
  version: string,
): Promise<string> {
  const [Type, TopicArn, Token] = [
    job.headers[TYPE_HEADER],
    topicArnOf(arnOf(subscription)),
    await toToken(station, subscription),
  ];
  const Message =
    Type === "SubscriptionConfirmation"
      ? `This endpoint is to be subscribed to ${TopicArn}. Visit the SubscribeURL to confirm that.`
      : `The subscription ${arnOf(subscription)} has ended. Visit the SubscribeURL to restore it.`;
  const SubscribeURL = `${station.publicUrl}/?${new URLSearchParams({ Action: "ConfirmSubscription", TopicArn, Token })}`;
  const fields = {
    Type,
    MessageId: messageIdOf(job),
    Token,
    TopicArn,
    Message,
    SubscribeURL,
    Timestamp: new Date().toISOString(),
  };
  return JSON.stringify({ ...fields, ...(await station.signer.sign(fields, version, station.publicUrl)) });
}
