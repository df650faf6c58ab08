import { randomBytes } from "node:crypto";
import { connect } from "aftercommit";
import Database from "better-sqlite3";
import { Cluster, Redis } from "ioredis";
import mysql from "mysql2/promise";
import pg from "pg";
import { expect } from "vitest";

/** One test's own installation: a file, or a schema, database or prefix on a shared server. */
export class TestStore {
  /** What its clients have logged, as `{ level, message }`. */
  logs = [];
  logger = Object.fromEntries(
    ["debug", "info", "warn", "error"].map((level) => [level, (message) => this.logs.push({ level, message })]),
  );
  #offset = 0;
  #frozenAt;
  #closers = [];
  #redis;

  constructor(kind, path, serverUrl) {
    this.kind = kind;
    this.isSqlite = kind === "sqlite";
    this.isMysql = kind === "mysql";
    this.isPostgres = kind === "postgres" || kind === "pgbouncer";
    this.isRedis = kind === "redis" || kind === "cluster";
    this.schema = `test_${randomBytes(6).toString("hex")}`;
    this.path = path;
    this.serverUrl = serverUrl;
    const place = this.isMysql
      ? `/${this.schema}`
      : this.isRedis
        ? `?prefix=${this.schema}:`
        : `?schema=${this.schema}`;
    this.url = this.isSqlite ? `sqlite:${path}` : serverUrl + place;
    /** For other drivers. */
    this.databaseUrl = this.isMysql ? this.url : serverUrl;
  }

  async create() {
    if (!this.isMysql) return this;
    const connection = await mysql.createConnection(this.serverUrl);
    await connection.query(`create database ${this.schema}`);
    await connection.end();
    return this;
  }

  /** Its URL with one more parameter. */
  urlWith(parameter) {
    return `${this.url}${this.url.includes("?") ? "&" : "?"}${parameter}`;
  }

  /** Moves the store's clock for the clients that were connected with `{ clock: store.clock }`. */
  advance(ms) {
    this.#offset += ms;
  }

  /** Stops that clock at a time, from which only `advance` moves it. */
  freeze(time = "2030-01-01T00:00:00Z") {
    this.#frozenAt = Date.parse(time);
    this.#offset = 0;
  }

  clock = () => (this.#frozenAt ?? Date.now()) + this.#offset;

  async connect(options = {}, source = this.url) {
    const client = await connect(source, { logger: this.logger, ...options });
    this.onClose(() => client.close({ grace: 0 }));
    return client;
  }

  /** Writes `?` placeholders as the driver's, `{name}` as a table of the test, and `{queue.name}` as one of ours. */
  sql(text) {
    let count = 0;
    const placed = this.isPostgres ? text.replaceAll("?", () => `$${++count}`) : text;
    const schema = this.isSqlite ? "" : `${this.schema}.`;
    return placed.replace(/\{(queue\.)?(\w+)\}/g, (_, ours, name) => `${schema}${ours ? "aftercommit_" : ""}${name}`);
  }

  /** The SQL that begins a transaction at an isolation level. */
  begin(level) {
    if (this.isSqlite) return "begin immediate";
    return this.isMysql ? `set transaction isolation level ${level}; begin` : `begin isolation level ${level}`;
  }

  /** Runs `work` in a transaction of a client, job or batch, and on Redis without one. */
  async transact(owner, work) {
    return this.isRedis ? work(undefined) : owner.transaction(work);
  }

  /** The driver's own connection, and a `query` on it that takes what `sql` takes. */
  async driver() {
    if (this.isRedis) throw new Error("Redis has no SQL. Use sqlTest.");
    if (this.isSqlite) {
      const handle = new Database(this.path);
      this.onClose(() => handle.close());
      const query = async (text, params = []) => {
        const statement = handle.prepare(this.sql(text));
        return statement.reader ? statement.all(...params) : statement.run(...params) && [];
      };
      return { handle, query };
    }
    if (this.isMysql) {
      const typeCast = (field, next) => (/BLOB|STRING/.test(field.type) ? field.string("utf8") : next());
      const handle = await mysql.createConnection({ uri: this.url, multipleStatements: true, typeCast });
      handle.on("error", () => {});
      this.onClose(() => handle.destroy());
      const query = async (text, params) => {
        const [rows] = await handle.query(this.sql(text), params);
        return Array.isArray(rows) ? rows : [];
      };
      return { handle, query };
    }
    const handle = new pg.Client(this.serverUrl).on("error", () => {});
    await handle.connect();
    this.onClose(() => handle.end());
    return { handle, query: async (text, params) => (await handle.query(this.sql(text), params)).rows };
  }

  /** Every key of a Redis store, as `{ name, key, redis }`. `name` lacks the prefix and the partition. */
  async keys() {
    if (!this.#redis) this.onClose(() => this.#redis.disconnect());
    this.#redis ??= this.kind === "cluster" ? new Cluster([this.serverUrl]) : new Redis(this.serverUrl);
    const redis = this.#redis;
    await redis.ping();
    const nodes = redis.isCluster ? redis.nodes("master") : [redis];
    const keys = await Promise.all(nodes.map((node) => node.keys(`${this.schema}:*`)));
    return keys.flat().map((key) => ({ name: key.replace(/^.*?\}/, ""), key, redis }));
  }

  /** Makes a table `{effect}` without a key, so that an effect that happens twice shows. Redis has none. */
  async effects() {
    if (this.isRedis) return undefined;
    await this.connect();
    const reader = await this.driver();
    await reader.query("create table {effect} (value text not null)");
    return {
      add: (tx, value) => tx.query(this.sql("insert into {effect} values (?)"), [String(value)]),
      all: async () => (await reader.query("select value from {effect} order by value")).map((row) => row.value),
    };
  }

  /** Changes what is stored behind the client's back: a job's payload by its id, or a schedule by its name. */
  async damage(kind, name, change) {
    const [hash, table, column, id] =
      kind === "payload" ? [kind, "job", kind, "id"] : ["record:schedule", "record", "value", "name"];
    if (this.isRedis) {
      const { key, redis } = (await this.keys()).find((one) => one.name === hash);
      return redis.hset(key, name, change(await redis.hget(key, name)));
    }
    const { query } = await this.driver();
    const [row] = await query(`select ${column} from {queue.${table}} where ${id} = ?`, [name]);
    return query(`update {queue.${table}} set ${column} = ? where ${id} = ?`, [change(row[column]), name]);
  }

  /** Resolves once a statement on this test's tables waits for a lock. SQLite's writers wait in the client. */
  async untilLockWait() {
    if (this.isSqlite) return;
    const { query } = await this.driver();
    const inPostgres = () =>
      query("select from pg_stat_activity where wait_event_type = 'Lock' and strpos(query, ?) > 0", [this.schema]);
    // InnoDB's list of transactions stays stale for as long as other tests read it ten times a second.
    const inMysql = async () => {
      const [{ Status }] = await query("show engine innodb status");
      return Status.match(new RegExp(`TRX HAS BEEN WAITING.*\\n.*${this.schema}`)) ?? [];
    };
    await expect.poll(this.isMysql ? inMysql : inPostgres).not.toHaveLength(0);
  }

  warnings() {
    const loud = this.logs.filter(({ level }) => level === "warn" || level === "error");
    return loud.map(({ message }) => message).join("\n");
  }

  onClose(close) {
    this.#closers.push(close);
  }

  async close() {
    for (const close of this.#closers.reverse()) await close();
  }
}
