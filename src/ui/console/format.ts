import type { Limit, Pause } from "./types.js";

export const number = (value: number): string => value.toLocaleString("en-US", { maximumFractionDigits: 1 });
export const countOf = (count: number, noun = "job"): string => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const capitalised = (word: string): string => word[0]!.toUpperCase() + word.slice(1);

const UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["min", 60_000],
  ["s", 1000],
] as const;

/** Such as "2 min 5 s". */
export function duration(ms: number): string {
  const at = UNITS.findIndex(([, size]) => ms >= size);
  if (at < 0) return `${ms < 1 ? +ms.toPrecision(2) : Math.round(ms)} ms`;
  const [[unit, size], next] = [UNITS[at]!, UNITS[at + 1]];
  if (!next) return `${Math.floor(ms / 100) / 10} s`;
  const rest = Math.floor((ms % size) / next[1]);
  return `${Math.floor(ms / size)} ${unit}${rest > 0 ? ` ${rest} ${next[0]}` : ""}`;
}

export function fromNow(time: string): string {
  const ms = Date.parse(time) - Date.now();
  const [unit, size] = UNITS.find(([, size]) => Math.abs(ms) >= size) ?? [];
  if (!size) return "now";
  const span = `${Math.floor(Math.abs(ms) / size)} ${unit}`;
  return ms > 0 ? `in ${span}` : `${span} ago`;
}

export const exactTime = (time: string): string =>
  new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });

export function describeLimit({ concurrency, rate }: Limit): string {
  const parts = [
    concurrency && `${number(concurrency)} at once`,
    rate && `${number(rate.max)} per ${duration(rate.per)}`,
  ];
  return parts.filter(Boolean).join(", ");
}

/** Empty if nobody is paused. */
export function describePause({ everyone, tenants }: Pause): string {
  const others = Object.keys(tenants).filter((tenant) => tenants[tenant] !== everyone);
  if (others.length === 0) return everyone ? "Paused" : "";
  return `Paused ${everyone ? "for all but" : "for"} ${others.length > 2 ? countOf(others.length, "tenant") : others.join(", ")}`;
}

export const asText = (value: unknown): string => (typeof value === "string" ? value : JSON.stringify(value));
