// How a message becomes a Resque entry, and comes back as it was.
import { isDeepStrictEqual } from "node:util";
import { messageOf, PermanentError } from "../model/errors.js";
import { isRecord } from "../model/options.js";
import { type Body, toPayload } from "../protocols/bodies.js";
import { type Job, readFields, writeEntry } from "../resque/entry.js";
import { STAMP } from "../resque/holding.js";
import { memberOf, partsOf } from "../resque/spelling.js";
import type { Message } from "./bridge.js";

/** What Resque has no place for. It is kept in the entry's field `aftercommit`, which workers ignore. */
interface Envelope {
  id?: unknown;
  orderKey?: unknown;
  headers?: unknown;
  /** True if the entry itself has that spelling. */
  jsonText?: unknown;
  /** The argument is base64. */
  bytes?: unknown;
}

/** With `className`, the payload is that class's only argument. */
export function toEntry(message: Message, className: string | undefined): string {
  const { id, orderKey, headers, payload, jsonText } = message;
  try {
    const bytes = Buffer.isBuffer(payload);
    const json = jsonText?.trim() ?? JSON.stringify(bytes ? payload.toString("base64") : (payload ?? null));
    const [name, args] = className === undefined ? splitJob(payload, json) : [className, `[${json}]`];
    const isSpelledSo = jsonText === (className === undefined ? writeEntry(name, args) : json);
    const envelope: Envelope = {
      id,
      orderKey,
      headers: Object.keys(headers).length > 0 ? headers : undefined,
      jsonText: isSpelledSo || jsonText,
      bytes: bytes || undefined,
    };
    const isEmpty = Object.values(envelope).every((value) => value === undefined);
    return writeEntry(name, args, isEmpty ? {} : { aftercommit: envelope });
  } catch (cause) {
    throw new PermanentError(`Resque cannot take this message: ${messageOf(cause)}`, { cause });
  }
}

function splitJob(payload: unknown, json: string): [className: string, args: string] {
  // A job with an integer that JavaScript cannot hold travels as text.
  const text = typeof payload === "string" && toPayload(payload).payload === payload ? payload : json;
  const { class: className, args, ...others } = readFields(text);
  if (typeof className === "string" && Array.isArray(args) && Object.keys(others).length === 0) {
    return [className, memberOf(text, "args")!];
  }
  throw new Error('its payload is not { class, args }. Add "class=" to the URL to push it as an argument.');
}

export function toMessage(job: Job, className: string | undefined): Message {
  const envelope: Envelope = isRecord(job.fields.aftercommit) ? job.fields.aftercommit : {};
  const headers = Object.entries(isRecord(envelope.headers) ? envelope.headers : {});
  return {
    ...toJobBody(job, job.class === className && job.args.length === 1, envelope),
    headers: Object.fromEntries(headers.filter((header): header is [string, string] => typeof header[1] === "string")),
    orderKey: ifText(envelope.orderKey),
    id: ifText(envelope.id) ?? ifText(job.fields[STAMP]),
  };
}

function toJobBody(job: Job, isArgument: boolean, { bytes, jsonText }: Envelope): Body {
  const [first] = job.args;
  if (isArgument && bytes === true && typeof first === "string") return { payload: Buffer.from(first, "base64") };
  const args = job.args.length > 0 ? memberOf(job.text, "args")! : "[]";
  const json = isArgument ? partsOf(args)[0]! : `{"class":${JSON.stringify(job.class)},"args":${args}}`;
  const body = toPayload(json);
  if (jsonText === true || body.jsonText === undefined) return body;
  const spelled = typeof jsonText === "string" ? toPayload(jsonText) : undefined;
  if (spelled && isDeepStrictEqual(spelled.payload, body.payload)) return spelled;
  // Text stays text, and a spelling is kept only if it says more than the value, as Ruby's 1.0 does.
  return typeof body.payload === "string" || JSON.stringify(body.payload) === json ? { payload: body.payload } : body;
}

function ifText(value: unknown): string | undefined {
  return typeof value === "string" ? value : undefined;
}
