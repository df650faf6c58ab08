// What a job looks like in Resque's lists.
import { isUtf8 } from "node:buffer";
import { DEFAULT_MAX_BYTES, encodeValue } from "../model/codec.js";
import { checkName } from "../model/names.js";
import { invalidOption, isRecord } from "../model/options.js";

export interface ResqueEntry {
  /** Undefined if the entry is not a job. */
  class: string | undefined;
  args: unknown[];
  /** As it is stored. */
  text: string;
}

export interface Job extends ResqueEntry {
  class: string;
  /** The whole object, with whatever its producer added. */
  fields: Record<string, unknown>;
}

/** Latin-1 keeps each byte of what is not UTF-8. */
export function toText(bytes: Buffer): string {
  return bytes.toString(isUtf8(bytes) ? "utf8" : "latin1");
}

/** Empty for what is not a JSON object. */
export function readFields(text: string): Record<string, unknown> {
  try {
    const value: unknown = JSON.parse(text);
    return isRecord(value) ? value : {};
  } catch {
    return {};
  }
}

export function readJob(bytes: Buffer): Job | undefined {
  if (!isUtf8(bytes)) return;
  const text = bytes.toString();
  const fields = readFields(text);
  const args = fields.args ?? [];
  if (typeof fields.class === "string" && Array.isArray(args)) return { class: fields.class, args, text, fields };
}

export function readEntry(bytes: Buffer): ResqueEntry {
  const job = readJob(bytes);
  return { class: job?.class, args: job?.args ?? [], text: toText(bytes) };
}

export function encodeArgs(args: unknown): string {
  if (!Array.isArray(args)) throw invalidOption("args", "an array", args);
  return encodeValue(args, "args", DEFAULT_MAX_BYTES);
}

/** In Ruby's order, since Ruby finds an entry by its bytes. `args` is JSON text. */
export function writeEntry(className: string, args: string, extra: Record<string, unknown> = {}): string {
  const rest = JSON.stringify(extra).slice(1);
  return `{"class":${JSON.stringify(checkName(className, "class"))},"args":${args}${rest === "}" ? "" : ","}${rest}`;
}
