import { AftercommitError } from "../model/errors.js";
import { redact } from "../model/redact.js";
import type { Refuse } from "../model/server-url.js";

/** The query is left out, as it may hold other secrets than the password. */
export const nameOfUrl = (url: string): string => redact(url).replace(/\?.*/s, "");

export function refuseUrl(url: string): Refuse {
  return (problem) =>
    new AftercommitError("INVALID_ARGUMENT", `The store URL ${nameOfUrl(url)} ${problem}`, { field: "store" });
}
