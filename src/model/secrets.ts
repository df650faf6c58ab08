// Takes what must not be shown out of a job, and puts it back into a payload that was edited without it.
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

/** Each hidden value becomes the stored one again. An item that may have moved must never get its neighbour's. */
export function withSecrets(edited: unknown, stored: unknown, path: (string | number)[] = []): unknown {
  if (isViewOf(edited, stored)) return stored;
  if (edited === REDACTED) {
    const field = formatPath("payload", path);
    const message = `${field} is hidden, and it is not clear which stored value it stands for. Enter the value.`;
    throw new AftercommitError("INVALID_PAYLOAD", message, { field });
  }
  if (isPlainObject(edited)) {
    const known = new Map(isPlainObject(stored) ? Object.entries(stored) : []);
    return Object.fromEntries(
      Object.entries(edited).map(([key, part]) => [key, withSecrets(part, known.get(key), [...path, key])]),
    );
  }
  if (!Array.isArray(edited) || !JSON.stringify(edited).includes(REDACTED)) return edited;
  const items: unknown[] = Array.isArray(stored) ? stored : [];
  const isInPlace =
    items.length === edited.length && edited.filter((item, at) => !isViewOf(item, items[at])).length < 2;
  return edited.map((item, at) => {
    const origins = isInPlace ? [items[at]] : items.filter((other) => isViewOf(item, other));
    return withSecrets(item, origins.length === 1 ? origins[0] : undefined, [...path, at]);
  });
}
