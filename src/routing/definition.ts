import { hash } from "node:crypto";
import { bridgeAt, isUrl } from "../bridges/index.js";
import { naming } from "../client/producer.js";
import { encodeHeaders, encodeValue } from "../model/codec.js";
import { AftercommitError } from "../model/errors.js";
import { compileFilter, FILTER_SCOPES } from "../model/filter.js";
import { isOwnHeader } from "../model/header-types.js";
import { checkName, checkQueueName, OWN_PREFIX } from "../model/names.js";
import { checkChoice, checkInteger, checkOptions, invalidOption, isPlainObject } from "../model/options.js";
import { parseDuration } from "../model/time.js";
import type { RouteDestination, RouteOptions } from "./options.js";

/** A route that has been checked, with its defaults. */
export interface Definition extends Required<Omit<RouteOptions, "to" | "description">> {
  name: string;
  to: RouteDestination[];
  description: string | undefined;
  /** It stands for the text of the route's functions, which are not stored. */
  code: string | undefined;
}

export const CODED = ["filter", "headers", "payload", "delay"] as const;
export const RELAY_PREFIX = `${OWN_PREFIX}relay.`;
const MOST_BYTES = 256 * 1024;

/** Where jobs wait for the relay. No namespace's name holds a slash. */
export const relayQueue = (namespace: string, queue: string): string => `${RELAY_PREFIX}${namespace}/${queue}`;

/** `namespaces` are those other than the route's own. */
export function toDefinition(name: string, options: RouteOptions, namespaces: string[]): Definition {
  checkName(name, "name");
  checkOptions(options, ["from", "to", "description", "unroutable", "looping", "maxHops"], "a route");
  const { from, to, description, unroutable = `${name}.unroutable`, looping = `${name}.looping` } = options;
  if (!isUrl(from)) checkQueue(from, "from");
  else if (!bridgeAt(from, "from").openSource)
    throw refusal("from", "is a broker that only takes messages. Let it deliver to an SQS queue, and route from that.");
  if (!Array.isArray(to) || to.length === 0) throw invalidOption("to", "a list of at least one destination", to);
  if (description !== undefined && typeof description !== "string")
    throw invalidOption("description", "text", description);
  for (const [field, queue] of Object.entries({ unroutable, looping }))
    if (checkQueue(queue, field) === from) throw invalidOption(field, "another queue than the source", queue);
  const destinations = to.map((one, at) => toDestination(one, `to[${at}]`, namespaces));
  const texts = destinations.flatMap((one) =>
    CODED.map((key) => (typeof one[key] === "function" ? `${one[key]}` : "")),
  );
  const code = texts.some(Boolean) ? hash("sha256", JSON.stringify(texts)).slice(0, 16) : undefined;
  const maxHops = checkInteger(options.maxHops ?? 10, "maxHops", 1, 1000);
  return { name, from, to: destinations, description, unroutable, looping, maxHops, code };
}

function checkQueue(name: unknown, field: string): string {
  const checked = checkQueueName(name, field);
  if (checked.startsWith(OWN_PREFIX)) throw invalidOption(field, `a name that does not start with ${OWN_PREFIX}`, name);
  return checked;
}

function toDestination(given: string | RouteDestination, field: string, namespaces: string[]): RouteDestination {
  const one = typeof given === "string" ? (isUrl(given) ? { url: given } : { queue: given }) : given;
  checkOptions(one, ["queue", "namespace", "topic", "url", "scope", ...CODED], field);
  const { queue, namespace, topic, url, scope } = one;
  if ([queue, topic, url].filter((end) => end !== undefined).length !== 1)
    throw refusal(field, "must have one of queue, topic and url.");
  if (url === undefined) checkQueue(queue ?? topic, `${field}.${queue === undefined ? "topic" : "queue"}`);
  else if (!bridgeAt(url, `${field}.url`).openSink)
    throw refusal(`${field}.url`, "has a wildcard, which only a source may have.");
  if (url !== undefined && one.delay !== undefined)
    throw refusal(`${field}.delay`, "is not for another broker. Route to a queue with the delay, and from there on.");
  if (namespace !== undefined) {
    if (queue === undefined) throw refusal(`${field}.namespace`, "is only for a queue.");
    const expected =
      namespaces.length > 0 ? `one of ${namespaces.join(", ")}` : "left out, as the server has one store";
    if (!namespaces.includes(namespace)) throw invalidOption(`${field}.namespace`, expected, namespace);
    checkName(relayQueue(namespace, queue), `${field}.queue`);
  }
  checkChoice(scope ?? "payload", `${field}.scope`, FILTER_SCOPES);
  naming(
    () => field,
    () => checkChanges(one),
  );
  return one;
}

function checkChanges(one: RouteDestination): void {
  const [filter, headers, payload, delay] = CODED.map((key) => (typeof one[key] === "function" ? undefined : one[key]));
  if (filter !== undefined) compileFilter(filter, one.scope ?? "payload");
  if (headers !== undefined) checkHeaderChanges(headers);
  if (payload !== undefined && !isPlainObject(payload))
    throw invalidOption("payload", "an object to merge in", payload);
  encodeValue(payload ?? null, "payload", MOST_BYTES);
  if (delay !== undefined) parseDuration(delay, "delay");
}

export function checkHeaderChanges(changes: unknown): Record<string, string | null> {
  if (!isPlainObject(changes))
    throw invalidOption("headers", "an object of text values, or null to remove one", changes);
  encodeHeaders(Object.fromEntries(Object.entries(changes).filter(([, value]) => value !== null)));
  const own = Object.keys(changes).find(isOwnHeader);
  if (own) throw invalidOption("headers", "without those that aftercommit sets", own);
  return changes as Record<string, string | null>;
}

function refusal(field: string, problem: string): AftercommitError {
  return new AftercommitError("INVALID_OPTION", `${field} ${problem}`, { field });
}
