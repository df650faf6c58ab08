// The store of one campaign, with the application's own tables.
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { chmodSync, closeSync, mkdtempSync, openSync, rmSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { defineQueue } from "aftercommit";
import { trackChanges } from "aftercommit/changes";
import { createConnection } from "mysql2/promise";
import { startMysql } from "../test/support/mysql-server.mjs";
import { isListening } from "../test/support/ports.mjs";
import { startPostgres } from "../test/support/postgres-server.mjs";
import { startRedis } from "../test/support/redis-server.mjs";
import { QUEUES } from "./rules.mjs";

const QUIET = { debug() {}, info() {}, warn() {}, error() {} };

const KINDS = {
  sqlite: {
    serial: "integer primary key autoincrement",
    bytes: "select sum(pgsize) as bytes from dbstat where name like 'aftercommit%' and name not like '%change%'",
  },
  postgres: {
    start: () => startPostgres({ max_connections: 200, max_wal_size: "256MB" }),
    serial: "bigserial primary key",
    bytes: `select sum(pg_total_relation_size(oid)) as bytes from pg_class
      where relkind = 'r' and relname like 'aftercommit%' and relname not like '%change%'`,
  },
  mysql: {
    start: () => startMysql({ max_connections: 300 }),
    serial: "bigint auto_increment primary key",
    bytes: `select sum(data_length + index_length) as bytes from information_schema.tables
      where table_name like 'aftercommit%' and table_name not like '%change%'`,
  },
  redis: { start: () => startRedis() },
};

export const STORES = Object.keys(KINDS);

export class Database {
  #turn = Promise.resolve();

  /** With `ownDisk`, its files lie on a small file system that can be filled. */
  static async start(kind, ownDisk, dist) {
    const folder = mkdtempSync(join(tmpdir(), "aftercommit-chaos-"));
    if (ownDisk) execFileSync("mount", ["-t", "tmpfs", "-o", "size=1g", "tmpfs", folder]);
    chmodSync(folder, 0o1777);
    const outer = tmpdir();
    process.env.TMPDIR = folder;
    const server = await KINDS[kind].start?.();
    process.env.TMPDIR = outer;
    const database = Object.assign(new Database(), { kind, folder, server, ownDisk });
    await database.#prepare(dist);
    return database;
  }

  async #prepare(dist) {
    const { kind, folder, server } = this;
    this.url = server?.url ?? `sqlite:${join(folder, "chaos.db")}`;
    if (kind === "postgres") this.url += "?schema=public";
    const tables = [
      "create table placed (id varchar(60) not null)",
      `create table effect (id ${KINDS[kind].serial}, text text not null)`,
      "create table counter (id integer primary key, version integer not null)",
    ];
    // MySQL cannot make a table inside a transaction.
    if (kind === "mysql") {
      const connection = await createConnection(server.url);
      for (const sql of ["create database chaos", "use chaos", ...tables.splice(0)]) await connection.query(sql);
      await connection.end();
      this.url += "/chaos";
    }
    // The build under test installs the tables, since some of its code lies in their routines.
    const { connect } = await import(pathToFileURL(join(dist, "index.js")));
    const client = await connect(this.url, { logger: QUIET, timeout: "3s" });
    this.client = client;
    for (const [name, policy] of Object.entries(QUEUES)) await client.declare(defineQueue(name, policy));
    for (const queue of ["left", "right"]) await client.subscribe("news", queue);
    await client.schedule("clock", { queue: "ticks", every: "1s", payload: {} });
    if (!client.hasTransactions) return client.declare(defineQueue("effects", { retention: "none", lease: "5s" }));
    for (const sql of [...tables, "insert into counter values (1, 0)"]) await this.query(sql);
    await trackChanges(client, { counter: { columns: ["version"] } });
  }

  query(sql) {
    return this.client.transaction((tx) => tx.query(sql));
  }

  /** What the library's own tables take, without the change history, which is kept for good. */
  async bytes() {
    if (this.kind === "redis") return Number(/used_memory:(\d+)/.exec(await this.server.call("info", "memory"))[1]);
    return Number((await this.query(KINDS[this.kind].bytes))[0].bytes);
  }

  get canFill() {
    return this.kind === "redis" || this.ownDisk;
  }

  fill(meanwhile) {
    return this.#inTurn(async () => {
      const free = await this.#takeAllRoom();
      await this.#crowd();
      await meanwhile();
      await free();
      await this.client.queues.purge("crowd").catch(() => {});
    });
  }

  restart(meanwhile) {
    return this.#inTurn(() => this.#restart(meanwhile));
  }

  /** Starts a server that has given up, as a supervisor would. After a full disk it can take seconds to die. */
  revive() {
    return this.#inTurn(async () => {
      if (!this.server || (await isListening(this.server.port))) return false;
      await this.#restart();
      return true;
    });
  }

  async destroy() {
    await this.client.close({ grace: 0 });
    await this.server?.destroy();
    if (this.ownDisk) execFileSync("umount", ["--lazy", this.folder]);
    rmSync(this.folder, { recursive: true, force: true });
  }

  #inTurn(work) {
    this.#turn = this.#turn.then(work);
    return this.#turn;
  }

  async #restart(meanwhile) {
    await this.server.stop();
    await meanwhile?.();
    await this.server.start();
  }

  /** The store's files have spare room, in which a full disk would go unnoticed. */
  async #crowd() {
    const jobs = Array(100).fill({ payload: randomBytes(750).toString("base64") });
    while (await this.client.enqueueMany("crowd", jobs).catch(() => false));
  }

  /** Gives the function that makes room again. */
  async #takeAllRoom() {
    if (this.kind === "redis") {
      await this.server.call("config", "set", "maxmemory", 1);
      return () => this.server.call("config", "set", "maxmemory", 0);
    }
    const path = join(this.folder, "filler");
    const file = openSync(path, "w");
    try {
      for (const block = Buffer.alloc(8 * 1024 * 1024); ; await new Promise(setImmediate)) writeSync(file, block);
    } catch (error) {
      if (error.code !== "ENOSPC") throw error;
    } finally {
      closeSync(file);
    }
    return () => rmSync(path);
  }
}
