import { AftercommitError } from "./errors.js";
import { describe, invalidOption } from "./options.js";

/** Of the queues that do a server's own work. */
export const OWN_PREFIX = "aftercommit.";
/** Of those among them that live for one connection. No such name is used twice. */
export const LISTENER_PREFIX = `${OWN_PREFIX}listener.`;
const MAX_NAME_LENGTH = 200;

// Control characters and halves of surrogate pairs do not survive every store.
const UNSTORABLE = /[\p{Cc}\p{Cs}]/u;

/** Checks text that stores index: tenants, keys and names. */
export function checkName(value: unknown, field: string): string {
  if (typeof value !== "string" || value.length === 0 || value.length > MAX_NAME_LENGTH) {
    throw invalidOption(field, `text of 1 to ${MAX_NAME_LENGTH} characters`, value);
  }
  if (UNSTORABLE.test(value)) throw invalidOption(field, "well-formed text without control characters", value);
  return value;
}

export function checkQueueName(value: unknown, field = "queue"): string {
  const name = checkName(value, field);
  if (name.includes("*") || name.trim() !== name) {
    throw invalidOption(field, 'a name without "*" and without spaces at its ends', value);
  }
  // A store's URL in the wrong place would be stored and printed, with its password.
  if (name.includes("://")) throw invalidOption(field, "a name and not a URL", value);
  return name;
}

export function checkJobId(id: unknown): string {
  if (typeof id === "string") return id;
  throw new AftercommitError("INVALID_ARGUMENT", `A job id is text, as enqueue returns it, not ${describe(id)}.`, {
    field: "id",
  });
}
