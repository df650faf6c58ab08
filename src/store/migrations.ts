import { AftercommitError } from "../model/errors.js";
import { invalidOption } from "../model/options.js";
import type { SchemaVersion } from "./store.js";

/** Migration N is at index N - 1. Each runs in a transaction of its own. */
export interface Migration {
  /** Whether releases that lack this migration must refuse the database. */
  breaking: boolean;
  sql: string;
}

/** Why this release cannot use the database as it is, if it cannot. */
export function schemaProblem({ installed, lastBreaking, latest }: SchemaVersion): AftercommitError | undefined {
  if (lastBreaking > latest) {
    return new AftercommitError(
      "SCHEMA_TOO_NEW",
      `The tables are at version ${installed}, which this release (version ${latest}) cannot use. Upgrade the aftercommit package.`,
    );
  }
  if (installed < latest) {
    const found = installed === 0 ? "are not installed" : `are at version ${installed}`;
    return new AftercommitError(
      "SCHEMA_OUTDATED",
      `The tables ${found}, and this release needs version ${latest}. Run "aftercommit migrate".`,
    );
  }
}

export function checkIdentifier(value: unknown, field: string, maxLength: number): string {
  if (typeof value === "string" && value.length <= maxLength && /^([A-Za-z_]\w*)?$/.test(value)) return value;
  throw invalidOption(field, `up to ${maxLength} letters, digits and underscores, not starting with a digit`, value);
}
