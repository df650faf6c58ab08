import type { ConnectionOptions } from "mysql2";
import { AftercommitError } from "../../model/errors.js";
import type { Row } from "../../model/job.js";
import { checkInteger, checkOptions, invalidOption, isNear, isPlainObject } from "../../model/options.js";
import { importPeer } from "../../model/peers.js";
import { readServerUrl } from "../../model/server-url.js";
import type { Backend, Store } from "../store.js";
import { nameOfUrl, refuseUrl } from "../url.js";
import { MysqlBackend } from "./backend.js";
import { Database } from "./database.js";
import { translate } from "./errors.js";
import { migrationSql } from "./migrate.js";
import { Names } from "./names.js";
import { Pool } from "./pool.js";

/** The options of mysql2's `createConnection`, such as `host`, `user`, `password`, `database` and `ssl`. */
export interface MysqlConnectionOptions {
  host?: string;
  port?: number;
  database?: string;
  [option: string]: unknown;
}

export interface MysqlOptions {
  /** Starts each table's name. Default `aftercommit_`. */
  prefix?: string;
  /** How many transactions of yours can be open at once. The queue has four more connections. Default 10. */
  connections?: number;
}

const OWN_ARE_BUSY = "They are the queue's own, so look for locks or overload on the server.";
const USERS_ARE_BUSY = 'Shorten your transactions, or raise "connections".';
const OPTIONS = ["prefix", "connections"] as const;
const OWN_CONNECTIONS = 4;

/** The queue reads its replies in one way, whatever the options say of yours. */
const OWN_OPTIONS: ConnectionOptions = {
  multipleStatements: true,
  charset: "utf8mb4_bin",
  supportBigNumbers: true,
  bigNumberStrings: false,
  decimalNumbers: false,
  typeCast: true,
  rowsAsArray: false,
  nestTables: false,
  namedPlaceholders: false,
  queryFormat: undefined,
  flags: [],
  trace: false,
};

/** A store in a database of MySQL 8 or MariaDB 10.6, or later. */
export function mysqlStore(source: string | MysqlConnectionOptions, options: MysqlOptions = {}): Store {
  checkOptions(options, OPTIONS, "mysqlStore");
  const { name, connection, ours } = typeof source === "string" ? fromUrl(source) : fromOptions(source);
  const { prefix = ours?.prefix, connections = ours?.connections ?? 10 } = options;
  const names = new Names(prefix);
  checkInteger(connections, "connections", 1);
  return {
    name,
    migrationSql: (version) => migrationSql(names, version),
    async open(settings): Promise<Backend> {
      const { default: mysql } = await importPeer("mysql2", () => import("mysql2"));
      const { timeout } = settings;
      const pool = (size: number, advice: string, more: ConnectionOptions, setUp: string[]): Pool => {
        const create = () => mysql.createConnection({ ...connection, connectTimeout: 0, ...more });
        return new Pool({ store: name, size, advice, timeout, create, setUp });
      };
      const own = pool(OWN_CONNECTIONS, OWN_ARE_BUSY, OWN_OPTIONS, [
        "set session transaction isolation level read committed",
        `set session autocommit = 1, sql_mode = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION', sql_safe_updates = 0,
          max_sort_length = 1024, lock_wait_timeout = ${Math.ceil(timeout / 2000)}`,
      ]);
      try {
        const { database, ...server } = await own.use(async (one) =>
          toServer(name, await one.send(SERVER_FACTS, timeout)),
        );
        const db = new Database(name, new Names(prefix, database), settings, server, own);
        return new MysqlBackend(
          db,
          pool(connections, USERS_ARE_BUSY, { typeCast: connection.typeCast || true }, ["set session autocommit = 0"]),
        );
      } catch (error) {
        own.close();
        throw translate(error, name, "none");
      }
    },
  };
}

interface Source {
  name: string;
  connection: ConnectionOptions;
  ours?: MysqlOptions;
}

function fromOptions(given: unknown): Source {
  if (!isPlainObject(given)) {
    throw invalidOption("source", "a URL or the options of mysql2", given, "The first argument of mysqlStore");
  }
  return {
    name: `mysql://${given.host ?? "localhost"}:${given.port ?? 3306}/${given.database ?? ""}`,
    connection: given,
  };
}

/** Every parameter but ours is one of mysql2's, with a value in JSON or as text. */
function fromUrl(text: string): Source {
  const { url, hostname, user, password, segments } = readServerUrl(text, refuseUrl(text));
  const connection = { host: hostname, port: Number(url.port || 3306), user, password, database: segments.join("/") };
  const query = [...url.searchParams];
  const isOurs = ([key]: [string, string]): boolean => OPTIONS.some((option) => isNear(key, option));
  const ours = Object.fromEntries(query.filter(isOurs));
  checkOptions(ours, OPTIONS, "A MySQL URL");
  const theirs = Object.fromEntries(
    query.filter((entry) => !isOurs(entry)).map(([key, value]) => [key, parseValue(value)]),
  );
  const connections = ours.connections === undefined ? undefined : Number(ours.connections);
  return {
    name: nameOfUrl(text),
    connection: { ...connection, ...theirs },
    ours: { prefix: ours.prefix, connections },
  };
}

function parseValue(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

const SERVER_FACTS = [
  "select version() as version, database() as name, @@max_allowed_packet as packet, @@log_bin and @@binlog_format = 'STATEMENT' as logs_statements",
  "show variables like 'innodb_snapshot_isolation'",
];

function toServer(store: string, [facts, isolation]: Row[][]) {
  const { version, name, packet, logs_statements } = facts![0]!;
  const refuse = (problem: string): AftercommitError => new AftercommitError("STORE_ERROR", `${store} ${problem}`);
  const [major = 0, minor = 0] = String(version).split(".").map(Number);
  if (String(version).includes("MariaDB") ? major * 100 + minor < 1006 : major < 8) {
    throw refuse(`is version ${version}, which is older than MySQL 8 and MariaDB 10.6. Upgrade it.`);
  }
  if (name === null) throw refuse('names no database. Add one, as in "mysql://user@host/shop".');
  if (logs_statements)
    throw refuse("has binlog_format STATEMENT, which cannot log read committed. Set it to ROW or MIXED.");
  return { database: String(name), maxPacket: Number(packet), hasSnapshotIsolation: isolation![0]?.Value === "ON" };
}
