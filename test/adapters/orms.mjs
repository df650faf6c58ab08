// Each opens its library on the test's store, and gives its root object, its adapter, and a `transaction`
// that inserts a value through the library before it calls `run` with the library's own handle.
import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { fromDrizzle, fromKnex, fromKysely, fromPrisma, fromSequelize } from "aftercommit/adapters";
import Database from "better-sqlite3";
import mysql from "mysql2";
import pg from "pg";
import { afterAll } from "vitest";

export async function Knex(store) {
  const { default: knex } = await import("knex");
  const root = store.isSqlite
    ? knex({ client: "better-sqlite3", connection: { filename: store.path }, useNullAsDefault: true })
    : knex({ client: store.isMysql ? "mysql2" : "pg", connection: store.databaseUrl });
  store.onClose(() => root.destroy());
  const transaction = (value, run) =>
    root.transaction(async (trx) => {
      await trx(store.sql("{effect}")).insert({ value });
      return run(trx);
    });
  return { root, transaction, adapt: fromKnex };
}

export async function Kysely(store) {
  const { Kysely, MysqlDialect, PostgresDialect, SqliteDialect } = await import("kysely");
  const dialect = store.isSqlite
    ? new SqliteDialect({ database: new Database(store.path) })
    : store.isMysql
      ? new MysqlDialect({ pool: mysql.createPool(store.databaseUrl) })
      : new PostgresDialect({ pool: new pg.Pool({ connectionString: store.serverUrl }) });
  const root = new Kysely({ dialect });
  store.onClose(() => root.destroy());
  const transaction = (value, run) =>
    root.transaction().execute(async (trx) => {
      await trx.insertInto(store.sql("{effect}")).values({ value }).execute();
      return run(trx);
    });
  return { root, transaction, adapt: fromKysely };
}

export async function Drizzle(store) {
  const { sql } = await import("drizzle-orm");
  const entry = `drizzle-orm/${store.isSqlite ? "better-sqlite3" : store.isMysql ? "mysql2" : "node-postgres"}`;
  const { drizzle } = await import(entry);
  const root = drizzle(store.isSqlite ? store.path : store.databaseUrl);
  store.onClose(() => (store.isSqlite ? root.$client.close() : root.$client.end()));
  const insert = (value) => sql`insert into ${sql.raw(store.sql("{effect}"))} values (${value})`;
  const transaction = async (value, run) =>
    root.transaction((tx) =>
      store.isSqlite ? tx.run(insert(value)) && run(tx) : tx.execute(insert(value)).then(() => run(tx)),
    );
  return { root, transaction, adapt: (tx) => fromDrizzle(tx, sql), isSynchronous: store.isSqlite };
}

export async function Sequelize(store) {
  const { Sequelize } = await import("sequelize");
  const root = new Sequelize(store.databaseUrl, { logging: false });
  store.onClose(() => root.close());
  const transaction = (value, run) =>
    root.transaction(async (t) => {
      await root.query(store.sql("insert into {effect} values ($1)"), { bind: [value], transaction: t });
      return run(t);
    });
  return { root, transaction, adapt: fromSequelize };
}

const prismaClients = new Map();
const prismaFolders = [];
afterAll(() => {
  for (const folder of prismaFolders) rmSync(folder, { recursive: true });
});

async function generatePrisma(provider) {
  // The generated client has to find @prisma/client above it.
  mkdirSync("node_modules/.cache", { recursive: true });
  const folder = mkdtempSync(resolve("node_modules/.cache/prisma-"));
  prismaFolders.push(folder);
  const schema = `
    generator client {
      provider = "prisma-client-js"
      output = "./client"
    }
    datasource db {
      provider = "${provider}"
    }
    model effect {
      value String @id
    }`;
  writeFileSync(join(folder, "schema.prisma"), schema);
  // Generating needs neither the engine that Prisma would download, nor its check for updates.
  const env = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: "1" };
  execFileSync(process.execPath, [resolve("node_modules/prisma/build/index.js"), "generate"], {
    cwd: folder,
    env,
    stdio: "pipe",
  });

  return import(join(folder, "client/index.js"));
}

export async function Prisma(store) {
  const provider = store.isPostgres ? "postgresql" : store.kind;
  if (!prismaClients.has(provider)) prismaClients.set(provider, await generatePrisma(provider));
  const { PrismaClient } = prismaClients.get(provider);
  const adapter = store.isSqlite
    ? new (await import("@prisma/adapter-better-sqlite3")).PrismaBetterSqlite3({ url: `file:${store.path}` })
    : store.isMysql
      ? new (await import("@prisma/adapter-mariadb")).PrismaMariaDb(store.databaseUrl)
      : new (await import("@prisma/adapter-pg")).PrismaPg(
          { connectionString: store.serverUrl },
          { schema: store.schema },
        );
  const root = new PrismaClient({ adapter });
  store.onClose(() => root.$disconnect());
  const transaction = (value, run) =>
    root.$transaction(async (tx) => {
      await tx.effect.create({ data: { value } });
      return run(tx);
    });
  return { root, transaction, adapt: fromPrisma };
}
