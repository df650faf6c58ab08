import { invalidOption } from "./options.js";

/** Milliseconds, or text such as "500ms", "30s", "5m", "2h" or "7d". */
export type Duration = number | `${number}${"ms" | "s" | "m" | "h" | "d"}`;

/** A Date, milliseconds since 1970, or ISO 8601 text with a zone. */
export type Instant = Date | number | string;

const UNITS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 } as const;
const MAX_DURATION = 36_500 * UNITS.d;
const LAST_INSTANT = Date.UTC(9999, 11, 31);

export function parseDuration(value: unknown, field: string, min = 0): number {
  const match = typeof value === "string" ? /^(\d+(?:\.\d+)?)(ms|s|m|h|d)$/.exec(value) : null;
  const ms = match ? Math.round(Number(match[1]) * UNITS[match[2] as keyof typeof UNITS]) : value;
  if (typeof ms !== "number" || Number.isNaN(ms)) {
    throw invalidOption(field, 'milliseconds, or text such as "500ms", "30s", "5m", "2h" or "7d"', value);
  }
  if (ms < min || ms > MAX_DURATION) throw invalidOption(field, `from ${min} ms to 100 years`, value);
  return Math.ceil(ms);
}

export function formatDuration(ms: number): string {
  const [unit, size] = Object.entries(UNITS).findLast(([, size]) => ms >= size) ?? ["ms", 1];
  return `${Math.round((ms / size) * 10) / 10}${unit}`;
}

export function parseInstant(value: unknown, field: string): number {
  const ms = value instanceof Date ? value.getTime() : typeof value === "string" ? parseIso(value) : value;
  // As milliseconds these are early in 1970, so a job would run at once.
  if (typeof value === "number" && value >= 1e9 && value < 1e10)
    throw invalidOption(field, "in milliseconds since 1970, and not seconds", value);
  if (typeof ms === "number" && ms >= 0 && ms <= LAST_INSTANT) return Math.ceil(ms);
  throw invalidOption(field, 'a valid Date, or a time with its zone such as "2030-01-31T09:00:00Z"', value);
}

// Without a zone the same text would mean different times on different machines.
function parseIso(text: string): number {
  const day = /^(\d{4}-\d\d-\d\d)T\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)$/.exec(text)?.[1];
  // Date.parse turns 30 February into March.
  const exists = day !== undefined && new Date(day).toJSON()?.startsWith(day);
  return exists ? Date.parse(text) : Number.NaN;
}
