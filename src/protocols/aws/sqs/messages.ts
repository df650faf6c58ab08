// A delivery as an SQS message.
import { hash } from "node:crypto";
import type { Delivery } from "../../../client/receiver.js";
import { ATTEMPTS_HEADER, ORIGIN_HEADER, ORIGIN_ID_HEADER } from "../../../model/job.js";
import { toBody } from "../../bodies.js";
import type { AwsCall } from "../action.js";
import { type Attribute, digestOf, fromHeaders, isBinary } from "../attributes.js";
import { HEADER } from "../headers.js";
import { ACCOUNT, toArn, toMessageId, toSequenceNumber } from "../names.js";
import { messageFor, toEnvelope } from "../sns/envelope.js";
import { NOT_XML } from "../xml.js";
import { toHandle } from "./handles.js";
import type { SqsQueue } from "./queues.js";

export interface Wanted {
  system: string[];
  own: string[];
}

const TIMES = ["SentTimestamp", "ApproximateFirstReceiveTimestamp"];

export async function toMessage(
  call: AwsCall,
  queue: SqsQueue,
  delivery: Delivery,
  receivedAt: number,
  wanted: Wanted,
): Promise<Record<string, unknown>> {
  const { headers, receipt, attempt } = delivery;
  const isEnveloped = headers[HEADER.envelope] !== undefined;
  const text = messageFor("sqs", headers, toBody(delivery));
  const Body = asAllowed(isEnveloped ? await toEnvelope(call, delivery, text) : text, delivery);
  const attributes =
    isEnveloped || wanted.own.length === 0
      ? []
      : fromHeaders(headers).filter(({ name }) => wanted.own.some((pattern) => fits(pattern, name)));
  return {
    MessageId: toMessageId(firstIdOf(delivery)),
    ReceiptHandle: toHandle(queue.name, receipt, attempt, receivedAt),
    MD5OfBody: hash("md5", Body),
    Body,
    Attributes: wanted.system.length > 0 ? await systemAttributes(call, queue, delivery, wanted.system) : undefined,
    MD5OfMessageAttributes: digestOf(attributes),
    MessageAttributes: attributes.length > 0 ? Object.fromEntries(attributes.map(toEntry)) : undefined,
  };
}

/** A dead letter keeps the id of its message. */
function firstIdOf({ id, headers }: Delivery): string {
  const origin = headers[ORIGIN_ID_HEADER];
  return origin !== undefined && /^\d{1,20}$/.test(origin) ? origin : id;
}

/** A job from elsewhere may be empty, or hold what a message cannot. Its JSON can be written so that it fits. */
function asAllowed(body: string, { payload }: Delivery): string {
  if (body !== "" && !NOT_XML.test(body)) return body;
  const json = typeof payload === "string" && body === payload ? JSON.stringify(body) : body || '""';
  return json.replace(new RegExp(NOT_XML, "gu"), (sign) => `\\u${sign.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

function fits(pattern: string, name: string): boolean {
  return (
    ["All", "*", ".*", name].includes(pattern) || (pattern.endsWith(".*") && name.startsWith(pattern.slice(0, -2)))
  );
}

function toEntry(attribute: Attribute): [string, object] {
  return [
    attribute.name,
    { DataType: attribute.type, [isBinary(attribute) ? "BinaryValue" : "StringValue"]: attribute.value },
  ];
}

async function systemAttributes(
  { client, region }: AwsCall,
  queue: SqsQueue,
  delivery: Delivery,
  wanted: string[],
): Promise<object | undefined> {
  const { id, headers, attempt, orderKey } = delivery;
  const isWanted = (name: string): boolean => wanted.includes("All") || wanted.includes(name);
  // A claim does not bring the times.
  const job = TIMES.some(isWanted) ? await client.jobs.get(id) : undefined;
  const origin = headers[ORIGIN_HEADER];
  const all = {
    SenderId: headers[HEADER.sender] ?? ACCOUNT,
    SentTimestamp: job?.createdAt.getTime(),
    ApproximateReceiveCount: attempt + (Number(headers[ATTEMPTS_HEADER]) || 0),
    ApproximateFirstReceiveTimestamp: (job?.errors[0]?.at ?? job?.startedAt)?.getTime(),
    AWSTraceHeader: headers[HEADER.trace],
    DeadLetterQueueSourceArn: origin && toArn("sqs", region, origin),
    MessageGroupId: headers[HEADER.group] ?? orderKey,
    ...(queue.isFifo && {
      SequenceNumber: toSequenceNumber(id),
      MessageDeduplicationId: headers[HEADER.deduplication] ?? id,
    }),
  };
  const chosen = Object.entries(all).flatMap(([name, value]) =>
    value !== undefined && isWanted(name) ? [[name, String(value)]] : [],
  );
  return chosen.length > 0 ? Object.fromEntries(chosen) : undefined;
}
