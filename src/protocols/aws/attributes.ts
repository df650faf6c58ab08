// A message's attributes, which are a job's headers.
import { createHash } from "node:crypto";
import { isOwnHeader, TYPES_HEADER, typesIn } from "../../model/header-types.js";
import { describe } from "../../model/options.js";
import { refusal } from "./errors.js";
import { Input } from "./input.js";
import { NOT_XML } from "./xml.js";

export interface Attribute {
  name: string;
  type: string;
  /** Bytes are in base64. */
  value: string;
}

const NAME = /^(?!aws\.|amazon\.|.*\.\.)(?!\.)[\w.-]{1,256}(?<!\.)$/i;
const TYPE = /^(?=.{1,256}$)(String|Number|Binary)(\..+)?$/;
const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

export const isBinary = ({ type }: Attribute): boolean => type.startsWith("Binary");
const bytesOf = (attribute: Attribute): Buffer => Buffer.from(attribute.value, isBinary(attribute) ? "base64" : "utf8");

export function parseAttributes(entries: [string, unknown][]): Attribute[] {
  return entries.map(([name, given]) => {
    const refuse = (problem: string): Error =>
      refusal("badAttribute", `The message attribute ${describe(name)} ${problem}.`);
    const input = new Input(given, "A message attribute");
    const type = input.text("DataType") ?? "";
    if (!NAME.test(name) || isOwnHeader(name)) throw refuse("has a name that is not allowed");
    if (!TYPE.test(type) || NOT_XML.test(type)) throw refuse("must have the type String, Number or Binary");
    const attribute = {
      name,
      type,
      value: input.text(type.startsWith("Binary") ? "BinaryValue" : "StringValue") ?? "",
    };
    if (attribute.value === "") throw refuse(`must have a value of the type ${type}`);
    if (NOT_XML.test(attribute.value)) throw refuse("holds a character that is not allowed");
    if (type.startsWith("Number") && !NUMBER.test(attribute.value)) throw refuse("must be a number");
    if (isBinary(attribute) && bytesOf(attribute).toString("base64") !== attribute.value)
      throw refuse("must be base64");
    return attribute;
  });
}

export function sizeOf(body: string, attributes: Attribute[]): number {
  return attributes.reduce(
    (sum, one) => sum + Buffer.byteLength(one.name + one.type) + bytesOf(one).length,
    Buffer.byteLength(body),
  );
}

/** Of a batch's entry. One that is invalid will fail alone. */
export function sizeIfValid(entry: Input, bodyName: string): number {
  try {
    return sizeOf(entry.required(bodyName), parseAttributes(entry.entries("MessageAttributes")));
  } catch {
    return 0;
  }
}

/** Undefined for none. */
export function digestOf(attributes: Attribute[]): string | undefined {
  if (attributes.length === 0) return undefined;
  const md5 = createHash("md5");
  const feed = (bytes: Buffer): void => {
    const length = Buffer.alloc(4);
    length.writeUInt32BE(bytes.length);
    md5.update(length).update(bytes);
  };
  for (const attribute of attributes.toSorted((a, b) => (a.name < b.name ? -1 : 1))) {
    feed(Buffer.from(attribute.name));
    feed(Buffer.from(attribute.type));
    md5.update(Uint8Array.of(isBinary(attribute) ? 2 : 1));
    feed(bytesOf(attribute));
  }
  return md5.digest("hex");
}

/** Those of `own` that have no value are left out. */
export function toHeaders(attributes: Attribute[], own: Record<string, string | undefined>): Record<string, string> {
  const typed = attributes.filter(({ type }) => type !== "String").map(({ name, type }) => [name, type]);
  const headers = Object.fromEntries(attributes.map(({ name, value }) => [name, value]));
  for (const [name, value] of Object.entries(own)) if (value !== undefined) headers[name] = value;
  if (typed.length > 0) headers[TYPES_HEADER] = JSON.stringify(Object.fromEntries(typed));
  return headers;
}

/** A header that could not be an attribute is left out. */
export function fromHeaders(headers: Record<string, string>): Attribute[] {
  const types = typesIn(headers);
  return Object.entries(headers)
    .filter(([name, value]) => !isOwnHeader(name) && NAME.test(name) && value !== "" && !NOT_XML.test(value))
    .map(([name, value]) => ({ name, type: TYPE.test(types.get(name) ?? "") ? types.get(name)! : "String", value }));
}
