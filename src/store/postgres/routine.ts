import { OUTER } from "../batches.js";

// The hot statements live in PL/pgSQL functions. The server then keeps their plans, which named
// prepared statements cannot do through a transaction pooler.

/** The time in milliseconds: `given`, or the server's clock. */
export function clock(given: string): string {
  return `coalesce(${given}, floor(extract(epoch from clock_timestamp()) * 1000)::bigint)`;
}

/**
 * A queue's table swings between empty and huge, so its statistics mislead the planner. These settings
 * leave it only the index plans, whatever the statistics say.
 */
export const FIXED_PLANS = `language plpgsql
set plan_cache_mode = force_generic_plan set jit = off
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off`;

/** For statements that two indexes could serve. Only one of them gives the rows in order. */
export const INDEX_ORDER_PLANS = `${FIXED_PLANS} set enable_sort = off set enable_incremental_sort = off`;

/** One field of many rows as one parameter, or null if no row has a value. */
export function pack<Item>(items: Item[], field: (item: Item) => string | number | null): string | null {
  const values = items.map(field);
  return values.some((value) => value !== null) ? values.join(OUTER) : null;
}

/** The array that `pack` put in a parameter. */
export function unpack(parameter: string, type = "text"): string {
  return `string_to_array(${parameter}, chr(30), '')::${type}[]`;
}

export function placeholders(count: number): string {
  return Array.from({ length: count }, (_, index) => `$${index + 1}`).join(", ");
}

/** Numbers a statement's parameters as they are added. Some ORMs need each to be used once, and in order. */
export class Parameters {
  readonly values: unknown[] = [];

  add = (value: unknown): string => `$${this.values.push(value)}`;
}

/** For a message with two statements, which cannot have parameters. In base64 a text can never be read as SQL. */
export function literal(text: string): string {
  return `convert_from(decode('${Buffer.from(text).toString("base64")}', 'base64'), 'UTF8')`;
}
