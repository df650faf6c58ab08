// How the body of a message becomes a payload, and comes back as it was.
import { isUtf8 } from "node:buffer";
import { encodeValue, MAX_DEPTH } from "../model/codec.js";
import { AMQP_PREFIX, isOwnHeader, PROTOCOL_PREFIX, TYPES_HEADER } from "../model/header-types.js";
import { parseExactJson } from "../schema/exact-json.js";

export interface Body {
  payload: unknown;
  jsonText?: string | undefined;
}

export const CONTENT_TYPE = "content-type";
const JSON_TYPE = /^[\w.+-]+\/([\w.+-]+\+)?json\s*(;|$)/i;
const TEXT_TYPE = /^text\/|[/+]xml\s*(;|$)|x-www-form-urlencoded|;\s*charset=/i;

/** JSON gives its value. Other text stays text, and so does JSON that a payload could not hold exactly. */
export function toPayload(body: string): Body {
  try {
    const payload = parseExactJson(body);
    // Shorter text cannot be nested too deep.
    if (body.length > 2 * MAX_DEPTH) encodeValue(payload, "payload", Infinity);
    return { payload, jsonText: body };
  } catch {
    return { payload: body };
  }
}

export function toBody({ payload, jsonText }: Body): string {
  if (jsonText !== undefined) return jsonText;
  if (Buffer.isBuffer(payload)) return payload.toString("base64");
  return typeof payload === "string" ? payload : JSON.stringify(payload);
}

/** A stated type decides between JSON, text and bytes. What is not UTF-8 is always bytes. */
export function fromBytes(bytes: Buffer, type: string | undefined): Body {
  const mayBeJson = !type || JSON_TYPE.test(type);
  if (!(mayBeJson || TEXT_TYPE.test(type)) || !isUtf8(bytes)) return { payload: bytes };
  return mayBeJson ? toPayload(bytes.toString()) : { payload: bytes.toString() };
}

export function toBytes(body: Body): Buffer {
  return Buffer.isBuffer(body.payload) ? body.payload : Buffer.from(toBody(body));
}

/** For a message whose headers state none. With it, `fromBytes` gives the same payload again. */
export function contentTypeOf({ payload, jsonText }: Body): string {
  if (Buffer.isBuffer(payload)) return "application/octet-stream";
  return typeof payload === "string" && jsonText === undefined ? "text/plain;charset=utf-8" : "application/json";
}

/** Without those that the SQS and SNS gateway keeps for itself. */
export function openHeaders(headers: Record<string, string>): Record<string, string> {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !name.startsWith(PROTOCOL_PREFIX)));
}

/** Of a message from outside. A consumer often sends on all that it has got, so ours are dropped and not refused. */
export function acceptedHeaders(headers: Record<string, string>): Record<string, string> {
  const isOfForm = (name: string): boolean => name === TYPES_HEADER || name.startsWith(AMQP_PREFIX);
  return Object.fromEntries(Object.entries(headers).filter(([name]) => isOfForm(name) || !isOwnHeader(name)));
}
