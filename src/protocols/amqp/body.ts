// A message's body as a payload, and back.
import { isUtf8 } from "node:buffer";
import { formatPath } from "../../model/codec.js";
import { type Body, fromBytes, toBytes } from "../bodies.js";
import { invalid, malformed } from "./errors.js";
import { make, type Value } from "./rhea.js";
import { entriesOf, isText, type Kind, kindOf, named, nameOf } from "./values.js";

/** "string", "binary" and "value" are each an amqp-value. */
export type Form = "data" | "string" | "binary" | "value" | "sequence";

/** It is set only if a message's form is not the usual one for its payload. */
export const FORM_HEADER = "aftercommit-amqp-body";

const NUMBERS: Kind[] = ["byte", "short", "int", "long", "ubyte", "ushort", "uint", "ulong", "float", "double"];

/** Plain text is a string. All else is bytes with a content type, and so leaves as it came by another protocol. */
export function usualForm({ payload, jsonText }: Body, type: string | undefined): Form {
  return typeof payload === "string" && jsonText === undefined && type === undefined ? "string" : "data";
}

export function readBody(sections: Value[], type: string | undefined): { body: Body; form: Form } {
  const [first] = sections;
  if (!first) return { body: { payload: null }, form: "value" };
  const [name, kind] = [nameOf(first), kindOf(first)];
  const areAll = (wanted: Kind): boolean => sections.every((one) => nameOf(one) === name && kindOf(one) === wanted);
  if (name === "data" && areAll("binary"))
    return { body: fromBytes(Buffer.concat(sections.map(({ value }) => value as Buffer)), type), form: "data" };
  if (name === "amqp-sequence" && areAll("list")) {
    const items = sections.flatMap(({ value }) => value as Value[]);
    return { body: { payload: toJson(make("list", items), []) }, form: "sequence" };
  }
  if (name !== "amqp-value" || sections.length > 1)
    throw malformed("A body is one amqp-value, or data sections, or amqp-sequence sections.");
  if (isText(first)) return { body: fromBytes(Buffer.from(first.value as string), type), form: "string" };
  if (kind !== "binary") return { body: { payload: toJson(first, []) }, form: "value" };
  return { body: type ? fromBytes(first.value as Buffer, type) : { payload: first.value }, form: "binary" };
}

/** A worker may have passed the header on with another payload, so the form holds only where it fits. */
export function writeBody(body: Body, form: string): Value {
  const { payload } = body;
  if (form === "value" && !Buffer.isBuffer(payload)) return named("amqp-value", fromJson(payload));
  if (form === "sequence" && Array.isArray(payload)) return named("amqp-sequence", fromJson(payload));
  const bytes = toBytes(body);
  if (form === "string" && isUtf8(bytes)) return named("amqp-value", make("string", bytes.toString()));
  return named(form === "binary" ? "amqp-value" : "data", make("binary", bytes));
}

function toJson(item: Value, path: PropertyKey[]): unknown {
  const [kind, { value }] = [kindOf(item), item];
  const inner = (child: Value, key: PropertyKey): unknown => {
    path.push(key);
    const json = toJson(child, path);
    path.pop();
    return json;
  };
  // At the top, the descriptor is the section's.
  const isDescribed = (path.length > 0 && item.descriptor) || item.array_constructor?.descriptor;
  if (!isDescribed) {
    if (kind === "null" || isText(item) || (NUMBERS.includes(kind) && Number.isFinite(value))) return value;
    if (kind === "boolean") return Boolean(value);
    if (kind === "list" || kind === "array") return (value as Value[]).map(inner);
    if (kind === "map") return Object.fromEntries([...entriesOf(item)].map(([key, one]) => [key, inner(one, key)]));
  }
  const what = isDescribed ? `a described ${kind}` : NUMBERS.includes(kind) ? `the ${kind} ${value}` : `a ${kind}`;
  throw invalid(`${formatPath("body", path)} is ${what}, which JSON cannot hold. Send text or bytes instead.`);
}

function fromJson(json: unknown): Value {
  if (typeof json === "number") return make(Number.isSafeInteger(json) ? "long" : "double", json);
  if (typeof json === "string" || typeof json === "boolean") return make(typeof json, json);
  if (json === null || json === undefined) return make("null");
  return Array.isArray(json)
    ? make("list", json.map(fromJson))
    : make("map", Object.entries(json).flat().map(fromJson));
}
