import { AftercommitError } from "../model/errors.js";
import { describe, suggest } from "../model/options.js";
import { readServerUrl } from "../model/server-url.js";

export interface UrlParts {
  /** With its port. */
  host: string;
  user: string;
  password: string;
  /** Decoded, like the user and the password. */
  segments: string[];
  parameters: Record<string, string | undefined>;
}

/** The URL itself is never shown, as a password or a token could be in each part of one that is mistyped. */
export function badUrl(field: string, problem: string): AftercommitError {
  return new AftercommitError("INVALID_OPTION", `The URL of ${field} ${problem}`, { field });
}

export function readUrl(url: URL, field: string, known: readonly string[]): UrlParts {
  const { user, password, segments } = readServerUrl(url, (problem) => badUrl(field, problem));
  if (url.hostname === "") throw badUrl(field, "needs a host.");
  return { host: url.host.toLowerCase(), user, password, segments, parameters: readParameters(url, field, known) };
}

export function readParameters(url: URL, field: string, known: readonly string[]): UrlParts["parameters"] {
  for (const [name, value] of url.searchParams) {
    if (!known.includes(name)) throw badUrl(field, `has no parameter ${describe(name)}. ${suggest(name, known)}`);
    if (value === "" || url.searchParams.getAll(name).length > 1)
      throw badUrl(field, `must give the parameter "${name}" one value.`);
  }
  return Object.fromEntries(url.searchParams);
}
