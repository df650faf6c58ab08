import { checkOptions, invalidOption, isRecord } from "./options.js";
import { type Duration, parseDuration } from "./time.js";

type BackoffFunction = (attempt: number, error: unknown) => Duration;

/** A fixed wait, a list of waits whose last repeats, exponential growth, or a function. */
export type Backoff =
  | Duration
  | readonly Duration[]
  | { base?: Duration; factor?: number; max?: Duration; jitter?: number }
  | BackoffFunction;

interface Exponential {
  base: number;
  factor: number;
  max: number;
  jitter: number;
}

export type ParsedBackoff = number[] | Exponential | BackoffFunction;

export const DEFAULT_BACKOFF: Exponential = { base: 1000, factor: 2, max: 3_600_000, jitter: 0.25 };

export function parseBackoff(backoff: unknown): ParsedBackoff {
  const field = "retry.backoff";
  if (typeof backoff === "function") return backoff as BackoffFunction;
  if (Array.isArray(backoff)) {
    if (backoff.length === 0) throw invalidOption(field, "a list of at least one duration", backoff);
    return backoff.map((wait, index) => parseDuration(wait, `${field}[${index}]`));
  }
  if (!isRecord(backoff)) return [parseDuration(backoff, field)];

  checkOptions(backoff, Object.keys(DEFAULT_BACKOFF), field);
  const { base = DEFAULT_BACKOFF.base, max = DEFAULT_BACKOFF.max } = backoff;
  const { factor = DEFAULT_BACKOFF.factor, jitter = DEFAULT_BACKOFF.jitter } = backoff;
  if (typeof factor !== "number" || !(factor >= 1 && factor <= 1000)) {
    throw invalidOption(`${field}.factor`, "a number from 1 to 1000", factor);
  }
  if (typeof jitter !== "number" || !(jitter >= 0 && jitter <= 1)) {
    throw invalidOption(`${field}.jitter`, "a number from 0 to 1", jitter);
  }
  return { base: parseDuration(base, `${field}.base`, 1), factor, max: parseDuration(max, `${field}.max`), jitter };
}

/** The wait after `attempt` failed. */
export function backoffDelay(backoff: ParsedBackoff, attempt: number, error: unknown): number {
  if (typeof backoff === "function") return parseDuration(backoff(attempt, error), "The result of retry.backoff");
  if (Array.isArray(backoff)) return backoff[Math.min(attempt, backoff.length) - 1]!;
  const wait = Math.min(backoff.max, backoff.base * backoff.factor ** (attempt - 1));
  // Jitter only shortens, so the cap holds and waits at the cap still spread out.
  return Math.round(wait * (1 - backoff.jitter * Math.random()));
}
