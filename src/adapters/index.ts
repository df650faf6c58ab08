import { AftercommitError } from "../model/errors.js";
import type { Queryable } from "../model/job.js";
import { invalidOption } from "../model/options.js";
import { finishedError } from "../store/sql-transaction.js";

// Each adapter turns a library's transaction into a `tx`. None imports its library.

const PLACEHOLDER = /\$\d+|\?/g;

function notATransaction(library: string, example: string): AftercommitError {
  const message = `This is not a ${library} transaction, so the job would not commit with your data. Pass the ${example}.`;
  return new AftercommitError("INVALID_TRANSACTION", message, { field: "tx" });
}

export interface KnexTransaction {
  readonly isTransaction?: boolean | undefined;
  isCompleted(): boolean;
  raw(sql: string, bindings: never[]): PromiseLike<unknown>;
}

export function fromKnex(trx: KnexTransaction): Queryable {
  if (!trx?.isTransaction) throw notATransaction("Knex", "trx of knex.transaction((trx) => ...)");
  return {
    async query(sql, params) {
      if (trx.isCompleted()) throw finishedError();
      return trx.raw(sql.replace(PLACEHOLDER, "?"), params as never[]);
    },
  };
}

export interface KyselyTransaction {
  readonly isTransaction: boolean;
  executeQuery(query: never): Promise<unknown>;
}

export function fromKysely(trx: KyselyTransaction): Queryable {
  if (!trx?.isTransaction) throw notATransaction("Kysely", "trx of db.transaction().execute((trx) => ...)");
  return {
    query(sql, parameters) {
      const query = { kind: "RawNode", sqlFragments: [sql], parameters: [] };
      return trx.executeQuery({ sql, parameters, query, queryId: { queryId: "aftercommit" } } as never);
    },
  };
}

export interface DrizzleTransaction {
  rollback(): unknown;
  /** On PostgreSQL and MySQL. */
  execute?(query: never): unknown;
  /** On SQLite. */
  all?(query: never): unknown;
}

interface DrizzleDriver {
  inTransaction?: boolean;
  getTransactionStatus?(): unknown;
  threadId?: number;
}

/** `sql` is the tag that drizzle-orm exports. */
export function fromDrizzle(
  tx: DrizzleTransaction,
  sql: (strings: TemplateStringsArray, ...params: unknown[]) => unknown,
): Queryable {
  if (typeof tx?.rollback !== "function") throw notATransaction("Drizzle", "tx of db.transaction((tx) => ...)");
  if (typeof sql !== "function") {
    throw invalidOption("sql", "the sql of drizzle-orm", sql, "The second argument of fromDrizzle");
  }
  const { client } = (tx as { session?: { client?: DrizzleDriver } }).session ?? {};
  // Drizzle runs a statement on a finished transaction as if there were none. The stores can tell that of pg and mysql2.
  if (client?.getTransactionStatus || client?.threadId) return client as Queryable;
  return {
    query(text, params) {
      if (client?.inTransaction === false) throw finishedError();
      const query = sql(text.split(PLACEHOLDER) as unknown as TemplateStringsArray, ...params) as never;
      return tx.execute ? tx.execute(query) : tx.all?.(query);
    },
  };
}

interface Sequelize {
  getDialect(): string;
  query(sql: string, options: object): Promise<unknown>;
}

export interface SequelizeTransaction {
  afterCommit(hook: never): unknown;
}

export function fromSequelize(transaction: SequelizeTransaction): Queryable {
  const state = transaction as { sequelize?: Sequelize; finished?: string } | undefined;
  const sequelize = state?.sequelize;
  if (!sequelize || !transaction.afterCommit)
    throw notATransaction("Sequelize", "t of sequelize.transaction((t) => ...)");
  if (sequelize.getDialect() === "sqlite") {
    const message =
      "Sequelize brings its own copy of SQLite, and two copies in one process can corrupt a file that both open. Use it with PostgreSQL or MySQL.";
    throw new AftercommitError("INVALID_TRANSACTION", message, { field: "tx" });
  }
  return {
    async query(sql, bind) {
      if (state.finished) throw finishedError();
      // On MySQL some of the statements give no rows, which Sequelize must be told.
      const givesRows = sequelize.getDialect() === "postgres" || /^(set statement .*? for )?\(?select/.test(sql);
      const reply = await sequelize.query(sql, { bind, transaction, type: givesRows ? "SELECT" : "RAW", raw: true });
      // For an insert it gives the id in place of the driver's header.
      return Array.isArray(reply) && sql.startsWith("insert") ? [{ insertId: reply[0] }] : reply;
    },
  };
}

export interface PrismaTransaction {
  $queryRawUnsafe(sql: string, ...params: unknown[]): PromiseLike<unknown>;
}

export function fromPrisma(tx: PrismaTransaction): Queryable {
  // Inside an interactive transaction Prisma takes `$connect` away.
  if (typeof tx?.$queryRawUnsafe !== "function" || (tx as { $connect?: unknown }).$connect) {
    throw notATransaction("Prisma", "tx of prisma.$transaction(async (tx) => ...)");
  }
  return { query: async (sql, params) => tx.$queryRawUnsafe(sql, ...params) };
}
