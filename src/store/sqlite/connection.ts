import type { Row } from "../../model/job.js";
import type { Handle, Statement } from "./driver.js";

const MAX_CACHED = 200;
const connections = new WeakMap<Handle, Connection>();

/** A handle with its prepared statements. */
export class Connection {
  readonly handle: Handle;
  readonly #own = new Map<string, Statement>();
  readonly #users = new Map<string, Statement>();

  private constructor(handle: Handle) {
    this.handle = handle;
  }

  static of(handle: Handle): Connection {
    if (!connections.has(handle)) connections.set(handle, new Connection(handle));
    return connections.get(handle)!;
  }

  /** Runs one of the queue's own statements. */
  query(sql: string, ...params: unknown[]): Row[] {
    return execute(this.#prepare(this.#own, sql, false), params);
  }

  /** Runs one of the queue's own writes, and gives the number of rows that it changed. */
  change(sql: string, ...params: unknown[]): number {
    return this.#prepare(this.#own, sql, false).run(...params).changes;
  }

  /** An integer that a number cannot hold comes back as a BigInt. */
  queryForUser(sql: string, params: readonly unknown[]): Row[] {
    const rows = execute(this.#prepare(this.#users, sql, true), params);
    for (const row of rows) {
      for (const [name, value] of Object.entries(row)) {
        if (typeof value === "bigint" && Number.isSafeInteger(Number(value))) row[name] = Number(value);
      }
    }
    return rows;
  }

  #prepare(cache: Map<string, Statement>, sql: string, bigInts: boolean): Statement {
    let statement = cache.get(sql);
    if (!statement) {
      statement = this.handle.prepare(sql);
      (statement.safeIntegers ?? statement.setReadBigInts)?.call(statement, bigInts);
      if (cache.size === MAX_CACHED) cache.clear();
      cache.set(sql, statement);
    }
    return statement;
  }
}

function execute(statement: Statement, params: readonly unknown[]): Row[] {
  if (statement.reader !== false) return statement.all(...params);
  statement.run(...params);
  return [];
}
