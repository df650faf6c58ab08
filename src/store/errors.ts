// What the stores on a server say when a call fails.
import { AftercommitError, messageOf } from "../model/errors.js";
import { redact } from "../model/redact.js";

/** Whether a statement that got no answer may have changed something. */
export type Effect = "none" | "commits";

const reasonOf = (cause: unknown): string => redact(messageOf(cause)).replace(/\.$/, "");

export function unavailable(store: string, cause: unknown): AftercommitError {
  const message = `Cannot reach ${store}: ${reasonOf(cause)}. Nothing was written. Check the server and the URL.`;
  return new AftercommitError("STORE_UNAVAILABLE", message, { cause });
}

export function unanswered(store: string, cause: unknown, effect: Effect): AftercommitError {
  if (effect === "none") return unavailable(store, cause);
  const message = `${store} gave no answer to a write (${reasonOf(cause)}). It may or may not have been committed: check before you repeat it.`;
  return new AftercommitError("OUTCOME_UNKNOWN", message, { cause });
}

export function busy(store: string, cause: unknown): AftercommitError {
  const message = `${store} is busy (${reasonOf(cause)}). Nothing was written; try again.`;
  return new AftercommitError("STORE_BUSY", message, { cause });
}

export function full(store: string, cause: unknown): AftercommitError {
  const message = `${store} is out of space or memory (${reasonOf(cause)}). Nothing was written.`;
  return new AftercommitError("STORE_FULL", message, { cause });
}

export function refused(store: string, cause: unknown): AftercommitError {
  return new AftercommitError("STORE_ERROR", `${store} refused a statement: ${reasonOf(cause)}`, { cause });
}
