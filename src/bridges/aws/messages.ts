// A message as SQS and SNS hold it, and back.
import { hash, randomUUID } from "node:crypto";
import { sizeOf } from "../../protocols/aws/attributes.js";
import { NOT_XML } from "../../protocols/aws/xml.js";
import { type Body, toBody, toPayload } from "../../protocols/bodies.js";
import type { Message } from "../bridge.js";
import { EXTRAS, type Extras, headersOrNone, kindOf, quote, readExtras, statedBody, writeExtras } from "../extras.js";
import { fromSdk, leftOver, possibleAttributes, type SdkAttributes, toSdk } from "./attributes.js";

/** What SQS and SNS call the same. */
export interface Fields {
  MessageAttributes?: SdkAttributes | undefined;
  MessageGroupId?: string;
  MessageDeduplicationId?: string;
}

export interface Received {
  MessageId?: string | undefined;
  Body?: string | undefined;
  MessageAttributes?: SdkAttributes | undefined;
  Attributes?: { MessageGroupId?: string; MessageDeduplicationId?: string } | undefined;
}

const MOST_ATTRIBUTES = 10;
/** Starts the group ids and deduplication ids that a bridge has made. */
const OWN = "aftercommit:";
const NO_KEY = `${OWN}none`;

const isId = (text: string): boolean => /^[!-~]{1,128}$/.test(text);
const digestOf = (text: string): string => OWN + hash("sha256", quote(text));

export function toAws(message: Message, isFifo: boolean): { body: string; fields: Fields; size: number } {
  const { headers, orderKey, id } = message;
  const [kind, text] = [kindOf(message), toBody(message)];
  const quoted = text === "" || NOT_XML.test(text) || undefined;
  const body = quoted ? quote(text) : text;
  const group = isFifo ? groupOf(orderKey) : undefined;
  const stated: Extras = {
    body: quoted || kind === "bytes" || kindOf(toPayload(text)) !== kind ? kind : undefined,
    quoted,
    orderKey: orderKey === group ? undefined : orderKey,
  };

  const attributes = possibleAttributes(headers).slice(0, MOST_ATTRIBUTES);
  const extras = (): string | undefined =>
    writeExtras({ ...stated, headers: headersOrNone(leftOver(headers, attributes)) });
  if (extras()) {
    attributes.splice(MOST_ATTRIBUTES - 1);
    attributes.push({ name: EXTRAS, type: "String", value: extras()! });
  }
  const fifo = isFifo && { MessageGroupId: group, MessageDeduplicationId: deduplicationIdOf(id) };
  return { body, fields: { MessageAttributes: toSdk(attributes), ...fifo }, size: sizeOf(body, attributes) };
}

function groupOf(orderKey: string | undefined): string {
  if (orderKey === undefined) return NO_KEY;
  return isId(orderKey) && orderKey !== NO_KEY ? orderKey : digestOf(orderKey);
}

function deduplicationIdOf(id: string | undefined): string {
  if (id === undefined) return randomUUID();
  return isId(OWN + id) ? OWN + id : digestOf(id);
}

export function fromAws({ MessageId, Body = "", MessageAttributes, Attributes }: Received, isFifo: boolean): Message {
  const extras = readExtras(fromSdk(MessageAttributes));
  // On a standard queue a group is about fairness, and not about order.
  const { MessageGroupId: group, MessageDeduplicationId: given } = (isFifo && Attributes) || {};
  return {
    ...bodyOf(Body, extras),
    headers: extras.headers,
    orderKey: extras.orderKey ?? (group === NO_KEY ? undefined : group),
    // Another sender may use its deduplication id again after five minutes, for a new message.
    id: given?.startsWith(OWN) ? given.slice(OWN.length) : MessageId,
  };
}

function bodyOf(text: string, extras: Extras): Body {
  if (extras.body === undefined) return toPayload(text);
  const body = statedBody(text, extras);
  if (extras.body !== "bytes") return body;
  const bytes = Buffer.from(body.payload as string, "base64");
  return bytes.toString("base64") === body.payload ? { payload: bytes } : body;
}
