import { AftercommitError } from "../../model/errors.js";
import { checkInteger, checkOptions, invalidOption, isNear } from "../../model/options.js";
import { redact } from "../../model/redact.js";
import type { Backend, Store, StoreSettings } from "../store.js";
import { nameOfUrl, refuseUrl } from "../url.js";
import { PostgresBackend } from "./backend.js";
import { Database } from "./database.js";
import type { PostgresPool } from "./driver.js";
import { migrationSql } from "./migrate.js";
import { Names } from "./names.js";

export type { PostgresPool } from "./driver.js";

export interface PostgresOptions {
  /** Default `aftercommit`. */
  schema?: string;
  /** Starts each table's name. Default none in the schema `aftercommit`, and `aftercommit_` in any other. */
  prefix?: string;
  /** The size of the pool that is made for a URL. Default 10. */
  connections?: number;
}

const OPTIONS = ["schema", "prefix", "connections"] as const;

/** A store on a URL, or on your own `pg.Pool`, which stays open when the client closes. */
export function postgresStore(source: string | PostgresPool, options: PostgresOptions = {}): Store {
  checkOptions(options, OPTIONS, "postgresStore");
  const inUrl = typeof source === "string" ? optionsInUrl(source) : checkPool(source);
  const { schema = inUrl.schema, prefix = inUrl.prefix, connections = inUrl.connections ?? 10 } = options;
  const names = new Names(schema, prefix);
  const size = checkInteger(connections, "connections", 2);
  const name = typeof source === "string" ? nameOfUrl(source) : "PostgreSQL";
  return {
    name,
    migrationSql: (version) => migrationSql(names, version),
    async open(settings): Promise<Backend> {
      const { pool, end } = typeof source === "string" ? await createPool(source, size, settings) : { pool: source };
      const db = new Database(name, names, pool, settings);
      const backend = new PostgresBackend(db, async () => end?.());
      await checkServer(db).catch(async (error) => {
        await backend.close();
        throw error;
      });
      return backend;
    },
  };
}

function optionsInUrl(url: string): PostgresOptions {
  const query = new URLSearchParams(/\?([^@]*|.*)$/s.exec(url)?.[1]);
  // Every other parameter is the driver's, which ignores those that it does not know.
  const ours = [...query].filter(([key]) => OPTIONS.some((name) => isNear(key, name)));
  checkOptions(Object.fromEntries(ours), OPTIONS, "A PostgreSQL URL");
  const [schema, prefix, connections] = OPTIONS.map((name) => query.get(name) ?? undefined);
  return { schema, prefix, connections: connections === undefined ? undefined : Number(connections) };
}

function checkPool(pool: PostgresPool): PostgresOptions {
  if (typeof pool?.connect !== "function" || typeof pool.totalCount !== "number") {
    throw invalidOption("source", "a URL or a pg.Pool", pool, "The first argument of postgresStore");
  }
  const max = pool.options.max ?? 10;
  if (max < 2) throw invalidOption("pool.max", "at least 2, as one connection is kept for renewing leases", max);
  return {};
}

async function createPool(url: string, max: number, { timeout, logger }: StoreSettings) {
  const { default: pg } = await import("pg");
  const config = { connectionString: url, fallback_application_name: "aftercommit", keepAlive: true };
  try {
    new pg.Client(config);
  } catch (error) {
    // The driver's error holds the whole URL, so it is not passed on as the cause.
    const reason = redact((error as Error).message);
    throw refuseUrl(url)(`cannot be used (${reason}). Percent-encode any "/", "?" or "#" in its password.`);
  }
  const pool = new pg.Pool({
    ...config,
    max,
    allowExitOnIdle: true,
    idleTimeoutMillis: 30_000,
    keepAliveInitialDelayMillis: 10_000,
    connectionTimeoutMillis: timeout + 1000,
  });
  pool.on("error", (error) => logger.debug(`An idle connection was lost: ${error.message}`));
  return { pool: pool as PostgresPool, end: (): Promise<void> => pool.end() };
}

async function checkServer(db: Database): Promise<void> {
  const [server] = await db.read(
    `select current_setting('server_version_num') as version, current_setting('server_encoding') as encoding,
      current_database() as name`,
  );
  const refuse = (problem: string): AftercommitError => new AftercommitError("STORE_ERROR", `${db.name} ${problem}`);
  if (Number(server!.version) < 140_000) throw refuse("is older than PostgreSQL 14. Upgrade it.");
  if (!["UTF8", "SQL_ASCII"].includes(server!.encoding as string)) {
    throw refuse(`has the encoding ${server!.encoding}, which cannot hold every payload. Use a UTF8 database.`);
  }
  db.databaseName = server!.name as string;
}
