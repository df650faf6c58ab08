// Headers are text. A protocol whose attributes have types names them in one more header, as SQS and SNS write them.
import { CONTEXT_HEADERS } from "./job-context.js";
import { isPlainObject } from "./options.js";

export const TYPES_HEADER = "aftercommit-types";
/** Headers by which a protocol finds its own fields again. No sender has written them. */
export const PROTOCOL_PREFIX = "aftercommit-aws-";

/** Headers that say in which of AMQP's forms a message came. */
export const AMQP_PREFIX = "aftercommit-amqp-";
/** How many routes a message has passed. */
export const HOPS_HEADER = "aftercommit-hops";

/** No sender may set these. They would let a job pass for a schedule's, or change what is redacted. */
export function isOwnHeader(name: string): boolean {
  return name.startsWith("aftercommit-") && name !== HOPS_HEADER && !CONTEXT_HEADERS.includes(name);
}

export function typesIn(headers: Record<string, string>): Map<string, string> {
  const types = parseOr(headers[TYPES_HEADER]);
  const entries = Object.entries(isPlainObject(types) ? types : {});
  return new Map(entries.filter((entry): entry is [string, string] => typeof entry[1] === "string"));
}

/** As a filter sees them: a list as its items, and bytes not at all. */
export function forFilter(headers: unknown): unknown {
  if (!isPlainObject(headers)) return headers;
  const types = typesIn(headers as Record<string, string>);
  return Object.fromEntries(
    Object.entries(headers).flatMap(([name, value]) => {
      const type = types.get(name);
      if (name === TYPES_HEADER || name.startsWith(PROTOCOL_PREFIX) || type?.startsWith("Binary")) return [];
      const items = type === "String.Array" ? parseOr(value) : undefined;
      return [
        [name, Array.isArray(items) ? items.map((item) => (typeof item === "boolean" ? String(item) : item)) : value],
      ];
    }),
  );
}

function parseOr(text: unknown): unknown {
  try {
    return typeof text === "string" ? JSON.parse(text) : undefined;
  } catch {
    return undefined;
  }
}
