// What a broker has no place for travels as JSON in one more header, so that the rest can look ordinary.
import { isPlainObject } from "../model/options.js";
import { type Body, toPayload } from "../protocols/bodies.js";

/** With a dot, because our own SQS endpoint refuses most names that start with "aftercommit-". */
export const EXTRAS = "aftercommit.extras";

const KINDS = ["json", "text", "bytes"] as const;
type Kind = (typeof KINDS)[number];

export interface Extras {
  /** Where a reader would take the body for another kind. */
  body?: Kind | undefined;
  /** The body is the JSON string of the real text, which the broker cannot hold. */
  quoted?: true | undefined;
  headers?: Record<string, string> | undefined;
  orderKey?: string | undefined;
}

export function kindOf({ payload, jsonText }: Body): Kind {
  if (Buffer.isBuffer(payload)) return "bytes";
  return typeof payload === "string" && jsonText === undefined ? "text" : "json";
}

/** JSON without a character that XML forbids. JSON.stringify leaves only these two. */
export function quote(value: unknown): string {
  return JSON.stringify(value).replaceAll("\ufffe", "\\ufffe").replaceAll("\uffff", "\\uffff");
}

export function headersOrNone(entries: [string, string][]): Extras["headers"] {
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

/** Undefined where there is nothing to say. */
export function writeExtras(extras: Extras): string | undefined {
  const text = quote(extras);
  return text === "{}" ? undefined : text;
}

/** Gives the headers as they were sent. A header of this name that no bridge has written stays among them. */
export function readExtras(received: Record<string, string>): Extras & { headers: Record<string, string> } {
  const { [EXTRAS]: text, ...others } = received;
  const extras = text === undefined ? undefined : toPayload(text).payload;
  return isExtras(extras) ? { ...extras, headers: { ...others, ...extras.headers } } : { headers: received };
}

function isExtras(value: unknown): value is Extras {
  if (!isPlainObject(value)) return false;
  const { body = "json", quoted = true, headers = {}, orderKey = "" } = value;
  return (
    KINDS.includes(body as Kind) &&
    quoted === true &&
    isPlainObject(headers) &&
    [orderKey, ...Object.values(headers)].every((text) => typeof text === "string")
  );
}

/** For text or JSON whose kind the extras state. A body that is not what they say stays text. */
export function statedBody(received: string, { body, quoted }: Extras): Body {
  try {
    const text: unknown = quoted ? JSON.parse(received) : received;
    if (typeof text !== "string") return { payload: received };
    return body === "json" ? { payload: JSON.parse(text), jsonText: text } : { payload: text };
  } catch {
    return { payload: received };
  }
}
