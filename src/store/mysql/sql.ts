// Values go into statements as numbers and hex, never as parameters or quoted text. So a statement means the same under
// every driver, ORM, character set and sql_mode.
import type { Row } from "../../model/job.js";
import { compareIds } from "../layout.js";
import { isSqlId } from "../sql-rows.js";

export type Value = string | number | boolean | null | undefined;

/** Hex is quicker to read, and base64 is shorter. */
const LONGEST_HEX = 4096;

export function literal(value: Value): string {
  if (typeof value !== "string") return String(value ?? null);
  const bytes = Buffer.from(value);
  return bytes.length <= LONGEST_HEX ? `x'${bytes.toString("hex")}'` : `from_base64('${bytes.toString("base64")}')`;
}

export function tuple(...values: Value[]): string {
  return `(${values.map(literal)})`;
}

export const idsIn = (rows: Row[], column = "id"): string[] => rows.map((row) => String(row[column]));

/** For `in`. Text that is no id is left out. */
export function idList(ids: Iterable<string>): string {
  return `(${[...ids].filter(isSqlId).join(",") || 0})`;
}

/**
 * The rows of a table that have these ids, one lookup each. For a list that covers most of a table, a server reads all
 * of it instead, and a statement that locks would wait for every row that an open transaction has written.
 */
export function rowsById(table: string, ids: Iterable<string>, alias = "job", column = "id"): string {
  const list = [...new Set(ids)].filter(isSqlId).sort(compareIds);
  // MySQL refuses FOR UPDATE beside a JSON_TABLE, unless that is in a derived table which it cannot merge.
  return `(select distinct given_id from json_table('[${list}]', '$[*]' columns (given_id bigint path '$')) list) given
    straight_join ${table} ${alias} force index (${column === "id" ? "primary" : column}) on ${alias}.${column} = given_id`;
}

export function deleteById(table: string, ids: Iterable<string>, column?: string): string {
  return `delete doomed from ${rowsById(table, ids, "doomed", column)}`;
}

export function assignments(columns: Record<string, Value>): string {
  return Object.entries(columns)
    .map(([name, value]) => `${name} = ${literal(value)}`)
    .join(", ");
}

export const SERVER_CLOCK = "(timestampdiff(microsecond, '1970-01-01', utc_timestamp(3)) div 1000)";

export const SKIP_LOCKED = "for update skip locked";
