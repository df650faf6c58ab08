// A message as a job, and a delivery as a message.
import type { BulkJob } from "../../client/producer.js";
import type { Delivery } from "../../client/receiver.js";
import { CONTENT_TYPE, contentTypeOf } from "../bodies.js";
import { FORM_HEADER, readBody, usualForm, writeBody } from "./body.js";
import { malformed, unsupported } from "./errors.js";
import { fromHeaders, OWN_ANNOTATION, toHeaders } from "./headers.js";
import { decode, encode, make, type Value } from "./rhea.js";
import { composite, entriesOf, Fields, flag, type Name, named, nameOf, uint } from "./values.js";

export const DELAY = "x-opt-delivery-delay";
const TENANT = "x-opt-tenant";
/** It is the priority 0 of jobs. */
const USUAL_PRIORITY = 4;
const [MESSAGE_ID, TO, TYPE, EXPIRY_TIME, GROUP_ID] = [0, 2, 6, 8, 10];
const OF_BODY = new Set<Name | undefined>(["data", "amqp-sequence", "amqp-value"]);
const AROUND_BODY = new Set<Name | undefined>([
  ...(["header", "delivery-annotations", "message-annotations"] as const),
  ...(["properties", "application-properties", "footer"] as const),
]);

/** `to` is the address that the message names. */
export function toJob(bytes: Buffer): { job: BulkJob; to: string | undefined } {
  const { sections, ofBody } = split(bytes);
  const [header, properties] = (["header", "properties"] as const).map((name) => {
    const section = sections.get(name);
    return section && new Fields(section);
  });
  if (entriesOf(sections.get("footer")).size > 0) throw unsupported("A job cannot hold a footer.");
  const annotations = entriesOf(sections.get("message-annotations"));
  // The library checks each of them.
  const option = (name: string): never => {
    const value = annotations.get(name)?.value ?? undefined;
    annotations.delete(name);
    return value as never;
  };
  const [key, window, ttl] = [option("x-opt-dedup-key"), option("x-opt-dedup-window"), header?.number(2)];
  const options = {
    priority: (header?.number(1) ?? USUAL_PRIORITY) - USUAL_PRIORITY,
    expiresIn: ttl || undefined,
    // A ttl does not depend on the client's clock.
    expiresAt: (!ttl && (properties?.at(EXPIRY_TIME)?.value as number | undefined)) || undefined,
    orderKey: properties?.text(GROUP_ID),
    delay: option(DELAY),
    runAt: option("x-opt-delivery-time"),
    tenant: option(TENANT),
    dedup: (key ?? window) === undefined ? undefined : { key, window },
  };
  const headers = toHeaders(properties, entriesOf(sections.get("application-properties")), annotations);
  const { body, form } = readBody(ofBody, headers.get(CONTENT_TYPE));
  if (form !== usualForm(body, headers.get(CONTENT_TYPE))) headers.set(FORM_HEADER, form);
  const job = { ...body, ...options, headers: headers.size > 0 ? Object.fromEntries(headers) : undefined };
  return { job, to: properties?.text(TO) };
}

export function toMessage(delivery: Delivery): Buffer {
  const { id, headers, attempt, orderKey, tenant } = delivery;
  const { properties, application, annotations } = fromHeaders(headers);
  const body = writeBody(delivery, headers[FORM_HEADER] ?? usualForm(delivery, headers[CONTENT_TYPE]));
  properties[MESSAGE_ID] ??= make("string", id);
  if (nameOf(body) === "data" && headers[CONTENT_TYPE] === undefined)
    properties[TYPE] = make("symbol", contentTypeOf(delivery));
  if (orderKey !== undefined) properties[GROUP_ID] = make("string", orderKey);
  annotations.set(`${OWN_ANNOTATION}job-id`, make("string", id));
  // A header of the sender's must not pass for it.
  if (tenant === undefined) annotations.delete(TENANT);
  else annotations.set(TENANT, make("string", tenant));
  const priority = make("ubyte", Math.min(Math.max(delivery.priority + USUAL_PRIORITY, 0), 255));
  return encode([
    composite("header", flag(true), priority, undefined, undefined, uint(attempt - 1)),
    named("message-annotations", toMap(annotations, "symbol")),
    composite("properties", ...properties),
    ...(application.size > 0 ? [named("application-properties", toMap(application, "string"))] : []),
    body,
  ]);
}

function split(bytes: Buffer): { sections: Map<Name | undefined, Value>; ofBody: Value[] } {
  const [sections, ofBody] = [new Map<Name | undefined, Value>(), [] as Value[]];
  for (const section of decode(bytes).values) {
    const name = nameOf(section);
    if (OF_BODY.has(name)) ofBody.push(section);
    else if (AROUND_BODY.has(name) && !sections.has(name)) sections.set(name, section);
    else throw malformed("The message has a section that is unknown, or has one twice.");
  }
  return { sections, ofBody };
}

function toMap(entries: Map<string, Value>, keys: "string" | "symbol"): Value {
  const items: Value[] = [];
  for (const [name, value] of entries) items.push(make(keys, name), value);
  return make("map", items);
}
