// A trigger stores a value as text: a letter for its type, and then the value. So history outlives its column.
import { parseExactJson } from "../schema/exact-json.js";

export const LETTERS = {
  integer: "i",
  decimal: "n",
  float: "f",
  boolean: "l",
  text: "t",
  bytes: "b",
  json: "j",
  date: "d",
  datetime: "w",
  instant: "s",
  masked: "m",
  shortened: "~",
} as const;

/** A `datetime` has no zone, and an `instant` has one. */
export type ValueType = keyof typeof LETTERS;

export const MASK = "***";
/** How much of a shortened value is kept. */
export const HEAD_LENGTH = 1000;

const TYPES = new Map(Object.entries(LETTERS).map(([type, letter]) => [letter as string, type as ValueType]));

export function typeOf(stored: string): ValueType {
  return TYPES.get(stored[0]!)!;
}

/** A value that does not fit its type, as after a change to its column, stays text. */
export function toValue(stored: string | null): unknown {
  if (stored === null) return null;
  const text = stored.slice(1);
  switch (typeOf(stored)) {
    case "integer":
      return !/^-?\d+$/.test(text) ? text : Number.isSafeInteger(Number(text)) ? Number(text) : BigInt(text);
    case "float":
      return Number(text.replace(/Inf$/, "Infinity"));
    case "boolean":
      return text === "true";
    case "bytes":
      return Buffer.from(text, "hex");
    case "json":
      return parseOrKeep(text);
    case "datetime":
      return text.replace(/\.?0*$/, (zeros) => (text.includes(".") ? "" : zeros));
    case "instant":
      return Number.isNaN(Date.parse(text)) ? text : new Date(text);
    case "masked":
      return MASK;
    default:
      return text;
  }
}

/** A `Date` would drop the microseconds, by which the key must be found again. */
export function toKeyValue(stored: string | null): unknown {
  return stored?.[0] === LETTERS.instant && !stored.endsWith("000Z") ? stored.slice(1) : toValue(stored);
}

/** JSON with a number too large for JavaScript stays text. */
function parseOrKeep(text: string): unknown {
  try {
    return parseExactJson(text);
  } catch {
    return text;
  }
}

/** For a job's payload. */
export function toJsonValue(stored: string | null): unknown {
  const value = toKeyValue(stored);
  if (value instanceof Date) return value.toISOString();
  if (Buffer.isBuffer(value)) return value.toString("base64");
  return typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value)) ? String(value) : value;
}
