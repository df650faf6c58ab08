import { isPlainObject } from "./options.js";

/** As a JSON merge patch does: objects are merged, null deletes, and all else replaces. */
export function patched(base: unknown, patch: Record<string, unknown>): Record<string, unknown> {
  const merged = new Map(Object.entries(isPlainObject(base) ? base : {}));
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) merged.delete(key);
    else if (value !== undefined) merged.set(key, isPlainObject(value) ? patched(merged.get(key), value) : value);
  }
  return Object.fromEntries(merged);
}
