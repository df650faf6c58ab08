import { statusOf } from "./http/problem.js";
import type { Call, Route } from "./route.js";

/** They may be secret or long. The record says only that they were given. */
const CONTENTS = [
  "payload",
  "headers",
  "text",
  "schema",
  "annotations",
  "cursor",
  "filter",
  "jobs",
  "messages",
  "completion",
  "key",
  "from",
  "to",
];
const MOST_LISTED = 20;
const LONGEST = 600;

/** An admin's changes, and whatever a person sends from a browser. Programs' enqueues are too many. */
export function isRecorded({ method, role, isHarmless }: Route, { request }: Call): boolean {
  if (method === "GET" || isHarmless) return false;
  return role === "admin" || (role === "produce" && request.header("origin") !== undefined);
}

/** A refusal has changed nothing. Any other failure may have done part of the work, and is recorded. */
export async function recording(route: Route, call: Call): Promise<unknown> {
  const { site, caller, params, input } = call;
  const given = Object.entries(input).map(([name, value]) => [name, CONTENTS.includes(name) ? "…" : brief(value)]);
  const record = (outcome: object): Promise<void> =>
    site.record({
      user: caller.name,
      action: route.name,
      details: { ...Object.fromEntries(given), ...params, ...outcome },
    });
  try {
    const result = await route.handle(call);
    const { count } = Object(result);
    await record({ count });
    return result;
  } catch (error) {
    if (statusOf(error) >= 500) await record({ failed: true });
    throw error;
  }
}

function brief(value: unknown): unknown {
  const isLong = Array.isArray(value) && value.length > MOST_LISTED;
  const shown = isLong ? [...value.slice(0, MOST_LISTED), `and ${value.length - MOST_LISTED} more`] : value;
  return JSON.stringify(shown).length > LONGEST ? "…" : shown;
}
