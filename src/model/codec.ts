import { AftercommitError } from "./errors.js";
import { describe, invalidOption, isPlainObject } from "./options.js";

export const DEFAULT_MAX_BYTES = 2 * 1024 * 1024;
export const MAX_DEPTH = 100;
const MAX_HEADER_BYTES = 64 * 1024;

// No JSON text starts with this letter, so bytes and JSON share one text column.
const BYTES_MARK = "b";
/** Before JSON as its sender spelled it, in quotes. Of JSON texts only "true" starts with this letter. */
const SPELLED_MARK = 't"';

/**
 * The stored text of a payload, result or progress value. It holds no control character and no lone
 * surrogate, because JSON.stringify escapes both. What JSON would change is refused.
 */
export function encodeValue(value: unknown, field: string, maxBytes: number): string {
  if (value instanceof Uint8Array) {
    if (value.length > maxBytes) throw tooLarge(field, maxBytes);
    return BYTES_MARK + Buffer.from(value.buffer, value.byteOffset, value.length).toString("base64");
  }
  const fault = findFault(value, 0, { bytesLeft: maxBytes });
  if (fault) throw explain(fault, field, maxBytes);
  const text = JSON.stringify(value);
  if (text.length * 3 > maxBytes && Buffer.byteLength(text) > maxBytes) throw tooLarge(field, maxBytes);
  return text;
}

export function decodeValue(text: string): unknown {
  return text[0] === BYTES_MARK ? Buffer.from(text.slice(1), "base64") : JSON.parse(spellingIn(text) ?? text);
}

/** `encoded` is what `encodeValue` gave. A spelling of any other value, as after a plugin's change, is dropped. */
export function withSpelling(encoded: string, spelling: unknown): string {
  if (spelling === encoded && encoded[0] !== '"') return encoded;
  try {
    if (typeof spelling !== "string") throw new TypeError();
    return JSON.stringify(JSON.parse(spelling)) === encoded ? `t${JSON.stringify(spelling)}` : encoded;
  } catch {
    throw invalidOption("jsonText", "the JSON text of the payload", spelling);
  }
}

export function spellingIn(text: string): string | undefined {
  return text.startsWith(SPELLED_MARK) ? JSON.parse(text.slice(1)) : undefined;
}

export function encodeHeaders(headers: unknown): string {
  if (!isPlainObject(headers)) throw invalidOption("headers", "an object of text values", headers);
  for (const [name, value] of Object.entries(headers)) {
    if (typeof value !== "string") throw invalidOption(formatPath("headers", [name]), "text", value);
  }
  return encodeValue(headers, "headers", MAX_HEADER_BYTES);
}

export function decodeHeaders(text: string | null): Record<string, string> {
  return text === null ? {} : JSON.parse(text);
}

export function formatPath(root: string, keys: readonly PropertyKey[]): string {
  const steps = keys.map((key) => {
    if (typeof key === "number") return `[${key}]`;
    return /^[A-Za-z_$][\w$]{0,60}$/.test(String(key)) ? `.${String(key)}` : `[${describe(String(key))}]`;
  });
  return root + steps.join("");
}

interface Fault {
  kind: "type" | "depth" | "size";
  /** From the faulty value up to the root. It is built only on the way out of a failed walk. */
  trail: { key: PropertyKey; parent: object }[];
  value: unknown;
}

// The budget counts less than the real size, and stops a huge value before it is serialised.
function findFault(value: unknown, depth: number, budget: { bytesLeft: number }): Fault | undefined {
  budget.bytesLeft -= typeof value === "string" ? value.length + 2 : 1;
  if (budget.bytesLeft < 0) return { kind: "size", trail: [], value };
  if (typeof value === "string" || typeof value === "boolean" || value === null || Number.isFinite(value)) return;

  const isArray = Array.isArray(value);
  if (!isArray && !isPlainObject(value)) return { kind: "type", trail: [], value };
  if (depth === MAX_DEPTH) return { kind: "depth", trail: [], value };

  const parent = value as Record<PropertyKey, unknown>;
  for (const key of isArray ? value.keys() : Object.keys(parent)) {
    const child = parent[key];
    // An undefined property reads the same as a missing one.
    if (child === undefined && !isArray) continue;
    if (typeof key === "string") budget.bytesLeft -= key.length;
    const fault = findFault(child, depth + 1, budget);
    if (fault) {
      fault.trail.push({ key, parent });
      return fault;
    }
  }
}

function explain({ kind, trail, value }: Fault, root: string, maxBytes: number): AftercommitError {
  const parents = trail.map((step) => step.parent).reverse();
  const keys = trail.map((step) => step.key).reverse();
  const refuse = (depth: number, problem: string): AftercommitError => {
    const field = formatPath(root, keys.slice(0, depth));
    return new AftercommitError("INVALID_PAYLOAD", `${field} ${problem}`, { field });
  };
  const loop = parents.findIndex((parent, depth) => parents.indexOf(parent) < depth);
  if (loop >= 0) return refuse(loop, "refers back to an object that holds it. Remove the circular reference.");
  if (kind === "size") return tooLarge(root, maxBytes);
  if (kind === "depth") return refuse(3, `is nested more than ${MAX_DEPTH} levels deep. Flatten it.`);
  return refuse(keys.length, `is ${describe(value)}, which JSON cannot hold. ${adviceFor(value)}`);
}

function adviceFor(value: unknown): string {
  if (value instanceof Date) return "Use date.toISOString().";
  if (typeof value === "bigint") return "Use its digits as text.";
  if (value instanceof Uint8Array) return "Use base64 text. Bytes can only be a whole payload or result.";
  if (value === undefined || typeof value === "number") return "Use null for a missing value.";
  return "Use plain objects, arrays, text, numbers, booleans and null.";
}

function tooLarge(field: string, maxBytes: number): AftercommitError {
  const advice =
    field === "headers"
      ? "Move the data into the payload."
      : "Store the data elsewhere and pass a reference, or raise maxPayloadBytes.";
  return new AftercommitError("PAYLOAD_TOO_LARGE", `${field} is over the limit of ${maxBytes} bytes. ${advice}`, {
    field,
  });
}
