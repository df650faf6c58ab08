import { AftercommitError, messageOf } from "../../model/errors.js";
import type { Row, SqliteHandle } from "../../model/job.js";

// What better-sqlite3 and node:sqlite have in common.

/** The default export of better-sqlite3, or `DatabaseSync` from node:sqlite. */
export type SqliteDriver = new (path: string) => SqliteHandle;

export interface Statement {
  all(...params: unknown[]): Row[];
  run(...params: unknown[]): { changes: number };
  /** better-sqlite3 only, which refuses `all` on a statement that gives no rows. */
  readonly reader?: boolean;
  safeIntegers?(on: boolean): unknown;
  setReadBigInts?(on: boolean): unknown;
}

export interface Handle {
  prepare(sql: string): Statement;
  exec(sql: string): unknown;
  close(): unknown;
  readonly inTransaction?: boolean;
  readonly isTransaction?: boolean;
}

export function isHandle(tx: unknown): tx is Handle {
  const { prepare, exec } = (tx ?? {}) as Partial<Handle>;
  return typeof prepare === "function" && typeof exec === "function";
}

/** Undefined on versions of node:sqlite that cannot tell. */
export function inTransaction(handle: Handle): boolean | undefined {
  return handle.inTransaction ?? handle.isTransaction;
}

export async function loadDriver(name: "better-sqlite3" | "node"): Promise<SqliteDriver> {
  if (name === "better-sqlite3") return (await import("better-sqlite3")).default;
  const builtIn = process.getBuiltinModule("node:sqlite") as { DatabaseSync: SqliteDriver } | undefined;
  if (builtIn) return builtIn.DatabaseSync;
  const message = `Node.js ${process.versions.node} has no node:sqlite. Use Node.js 22.16 or later, or leave out the driver option.`;
  throw new AftercommitError("INVALID_OPTION", message, { field: "driver" });
}

const RESULT_CODES = { BUSY: 5, FULL: 13, CANTOPEN: 14 };

export function failedWith(error: unknown, name: keyof typeof RESULT_CODES): boolean {
  const { code, errcode = 0 } = (error ?? {}) as { code?: unknown; errcode?: number };
  return String(code).startsWith(`SQLITE_${name}`) || (errcode & 0xff) === RESULT_CODES[name];
}

export function translate(cause: unknown, store: string): AftercommitError {
  if (cause instanceof AftercommitError) return cause;
  if (failedWith(cause, "FULL")) {
    return new AftercommitError("STORE_FULL", `The disk of ${store} is full. Nothing was written.`, { cause });
  }
  return new AftercommitError("STORE_ERROR", `${store} refused a statement: ${messageOf(cause)}`, { cause });
}
