// Takes what must not be shown out of a job, and puts it back into a payload that was edited without it.
import { type Key, own } from "../schema/json.js";
import { isPointer, parsePointer } from "../schema/pointer.js";
import { formatPath } from "./codec.js";
import { AftercommitError } from "./errors.js";
import { REDACTED, type Redaction } from "./hooks.js";
import { type AttemptError, ERROR_HEADER, type JobInfo } from "./job.js";
import { isPlainObject } from "./options.js";

/** A secret that holds another goes first, or its rest would be left. */
export function longestFirst(secrets: string[]): string[] {
  return [...new Set(secrets)].filter(Boolean).sort((a, b) => b.length - a.length);
}

export function blankOut(text: string, secrets: string[]): string {
  return secrets.reduce((rest, secret) => rest.replaceAll(secret, REDACTED), text);
}

function blankOutValue(value: unknown, secrets: string[]): unknown {
  if (typeof value === "string") return blankOut(value, secrets);
  if (typeof value === "number") return secrets.includes(String(value)) ? REDACTED : value;
  if (Array.isArray(value)) return value.map((item) => blankOutValue(item, secrets));
  if (!isPlainObject(value)) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [blankOut(key, secrets), blankOutValue(item, secrets)]),
  );
}

function blankOutError(error: AttemptError, secrets: string[]): AttemptError {
  const texts = Object.entries(error).filter(([, value]) => typeof value === "string");
  return { ...error, ...Object.fromEntries(texts.map(([key, text]) => [key, blankOut(text, secrets)])) };
}

export function withoutSecrets(job: JobInfo, { payload, secrets }: Redaction): JobInfo {
  const error = job.headers[ERROR_HEADER];
  return {
    ...job,
    payload,
    headers: error === undefined ? job.headers : { ...job.headers, [ERROR_HEADER]: blankOut(error, secrets) },
    result: blankOutValue(job.result, secrets),
    progress: blankOutValue(job.progress, secrets),
    steps: job.steps.map((step) => ({
      name: blankOut(step.name, secrets),
      result: blankOutValue(step.result, secrets),
      at: step.at,
    })),
    errors: job.errors.map((error) => blankOutError(error, secrets)),
  };
}

/** Whether `shown` is `stored`, with some values hidden. */
function isViewOf(shown: unknown, stored: unknown): boolean {
  if (shown === REDACTED) return stored !== undefined;
  const areAlike = Array.isArray(shown) ? Array.isArray(stored) : isPlainObject(shown) && isPlainObject(stored);
  if (!areAlike) return shown === stored;
  const [entries, others] = [Object.entries(shown as object), new Map(Object.entries(stored as object))];
  return entries.length === others.size && entries.every(([key, part]) => isViewOf(part, others.get(key)));
}

/** It names the place that its value was read from, for an item that may have moved. */
const PLACED = /^\[redacted (\/.*)\]$/s;

/** Each hidden value becomes the stored one again. An item that has moved must never get its neighbour's. */
export function withSecrets(edited: unknown, whole: unknown): unknown {
  const restore = (value: unknown, stored: unknown, path: Key[]): unknown => {
    if (value === REDACTED) return known(stored, path);
    const pointer = typeof value === "string" ? PLACED.exec(value)?.[1] : undefined;
    if (pointer !== undefined) {
      const origin = isPointer(pointer) ? parsePointer(pointer) : [];
      // Elsewhere it may not be hidden.
      const isSameField =
        origin.length === path.length && path.every((key, at) => typeof key === "number" || key === origin[at]);
      return known(isSameField ? origin.reduce(own, whole) : undefined, path);
    }
    if (isPlainObject(value))
      return Object.fromEntries(
        Object.entries(value).map(([key, part]) => [key, restore(part, own(stored, key), [...path, key])]),
      );
    if (!Array.isArray(value)) return value;
    const items = Array.isArray(stored) && isInPlace(value, stored) ? stored : [];
    return value.map((item, at) => restore(item, items[at], [...path, at]));
  };
  return restore(edited, whole, []);
}

function isInPlace(edited: unknown[], stored: unknown[]): boolean {
  const hasMoved = (item: unknown, at: number): boolean =>
    !isViewOf(item, stored[at]) && stored.some((other) => isViewOf(item, other));
  return edited.length === stored.length && JSON.stringify(edited).includes(REDACTED) && !edited.some(hasMoved);
}

function known(stored: unknown, path: Key[]): unknown {
  if (stored !== undefined) return stored;
  const field = formatPath("payload", path);
  const message = `${field} is hidden, and it is not clear which stored value it stands for. Enter the value.`;
  throw new AftercommitError("INVALID_PAYLOAD", message, { field });
}
