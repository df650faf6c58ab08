// How a caller names a row.
import { hash } from "node:crypto";
import { AftercommitError } from "../model/errors.js";
import { describe, invalidOption, isPlainObject } from "../model/options.js";
import { type Column, type KeyPart, REF_BYTES } from "./dialect.js";
import type { Site } from "./site.js";
import type { Tracked } from "./tracked.js";

export type KeyValue = string | number | bigint | boolean | Date | Uint8Array;

/** A composite key is an array in the key's order, or an object. */
export type RowKey = KeyValue | readonly KeyValue[] | Record<string, KeyValue>;

export const REF_SEPARATOR = "\x1f";

const NUMBER = /^-?\d+(\.\d+)?(e[+-]?\d+)?$/;
const FORMS: Record<string, RegExp> = {
  bytes: /^([\da-f]{2})*$/,
  uuid: /^[\da-f]{8}(-?[\da-f]{4}){4}[\da-f]{8}$/,
  integer: /^-?\d+$/,
  decimal: NUMBER,
  float: NUMBER,
};

export function keyParts({ name, key }: Tracked, given: unknown): KeyPart[] {
  const values = isPlainObject(given)
    ? key.map((column) => given[column.name])
    : Array.isArray(given)
      ? given
      : [given];
  if (values.length !== key.length || values.includes(undefined)) {
    const message = `The key of ${name} is ${key.map((column) => column.name).join(", ")}. Give one value for each, and not ${Array.isArray(given) ? given.length : describe(given)}.`;
    throw new AftercommitError("INVALID_ARGUMENT", message, { field: "key" });
  }
  return key.map((column, at) => {
    const isBytes = column.type === "bytes" || values[at] instanceof Uint8Array;
    const text = toText(values[at], column);
    const kind = isBytes ? "bytes" : column.type === "text" && column.native === "uuid" ? "uuid" : column.type;
    if (text !== undefined && (FORMS[kind] ?? /^[^\0]*$/).test(text)) return { column, text, isBytes };
    const expected = isBytes ? "bytes or hex" : `a value of the type ${column.native || "text"}`;
    throw invalidOption("key", expected, values[at], `The key ${name}.${column.name}`);
  });
}

function toText(value: unknown, { type, native }: Column): string | undefined {
  if (value instanceof Uint8Array) return Buffer.from(value).toString("hex");
  if (value instanceof Date) {
    // The drivers read a time without a zone as one in the process's zone.
    const offset = type === "date" || type === "datetime" ? value.getTimezoneOffset() * 60_000 : 0;
    const iso = new Date(value.getTime() - offset).toJSON() ?? undefined;
    return type === "dynamic" || iso === undefined ? iso : toTime(iso, type);
  }
  if (typeof value === "boolean") return String(type === "boolean" ? value : Number(value));
  if (typeof value === "number" || typeof value === "bigint") return String(value);
  if (typeof value !== "string") return undefined;
  if (type === "date" || type === "datetime" || type === "instant") return toTime(value, type);
  return type === "bytes" || native === "uuid" ? value.toLowerCase() : value;
}

function toTime(text: string, type: Column["type"]): string | undefined {
  const [, day, time = "00:00:00", fraction = "", hours = "+00", minutes = "00"] =
    /^(\d{4}-\d\d-\d\d)(?:[T ]([\d:]{8})(?:\.(\d{1,6}))?(?:Z|([+-]\d\d):?(\d\d)?)?)?$/.exec(text) ?? [];
  if (day === undefined || type === "date") return day;
  const zone = type === "instant" ? `${hours}:${minutes}` : "Z";
  const seconds = new Date(`${day}T${time}${zone}`).toJSON()?.slice(0, 19);
  return seconds && `${seconds}.${fraction.padEnd(6, "0")}${type === "instant" ? "Z" : ""}`;
}

/** What a trigger writes in `row_ref`. */
export function refOf({ sql }: Site, table: string, key: string[]): string {
  const parts = key.length === 1 ? key : key.map((part) => part.replaceAll("%", "%25").replaceAll(",", "%2C"));
  const ref = table + REF_SEPARATOR + parts.join(",");
  const isTooLong = sql.dialect !== "sqlite" && Buffer.byteLength(ref) > REF_BYTES;
  return isTooLong ? hash("sha256", ref) : ref;
}
