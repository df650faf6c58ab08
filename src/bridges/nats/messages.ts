// A message as NATS holds it, and back.
import { hash } from "node:crypto";
import { type Body, CONTENT_TYPE, fromBytes, toBody, toBytes } from "../../protocols/bodies.js";
import type { Message } from "../bridge.js";
import { EXTRAS, headersOrNone, kindOf, quote, readExtras, statedBody, writeExtras } from "../extras.js";

type Header = [name: string, value: string];

export interface NatsMessage {
  data: Buffer;
  headers: Header[];
}

/** It starts the server's own headers, such as the one that purges a stream. Version 2.9 finds them in mid-line too. */
const RESERVED = "Nats-";
const HALF_A_PAIR = /\p{Cs}/u;

function fits([name, value]: Header): boolean {
  const isClean = /^[!-9;-~]+$/.test(name) && !/[\p{Cc}\p{Cs}]/u.test(value) && value === value.trim();
  return isClean && name !== EXTRAS && !name.includes(RESERVED) && !value.includes(RESERVED);
}

function unstatedBody({ data, headers }: NatsMessage): Body {
  return fromBytes(data, headers.find(([name]) => name.toLowerCase() === CONTENT_TYPE)?.[1]);
}

export function toNats(message: Message): NatsMessage {
  const [kind, all] = [kindOf(message), Object.entries(message.headers)];
  const text = kind === "bytes" ? undefined : toBody(message);
  const quoted = (text !== undefined && HALF_A_PAIR.test(text)) || undefined;
  const data = text === undefined ? toBytes(message) : Buffer.from(quoted ? quote(text) : text);
  const headers = all.filter(fits);
  const extras = writeExtras({
    body: quoted || kindOf(unstatedBody({ data, headers })) !== kind ? kind : undefined,
    quoted,
    headers: headersOrNone(all.filter((header) => !fits(header))),
    orderKey: message.orderKey,
  });
  if (extras) headers.push([EXTRAS, extras.replaceAll(RESERVED, "Nats\\u002d")]);
  return { data, headers };
}

export function fromNats(received: NatsMessage): Message {
  const extras = readExtras(Object.fromEntries(received.headers.filter(([name]) => !name.startsWith(RESERVED))));
  const rest = { headers: extras.headers, orderKey: extras.orderKey };
  if (extras.body === undefined) return { ...unstatedBody(received), ...rest };
  if (extras.body === "bytes") return { payload: received.data, ...rest };
  return { ...statedBody(received.data.toString(), extras), ...rest };
}

/** A stream drops repeats across its subjects, and one message may be routed to two of them. */
export function toMsgId(id: string, subject: string): string {
  const text = `${id}@${subject}`;
  return fits(["id", text]) ? text : hash("sha256", quote(text));
}
