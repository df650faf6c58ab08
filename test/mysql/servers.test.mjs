import { statSync } from "node:fs";
import { join } from "node:path";
import { defineQueue } from "aftercommit";
import { mysqlStore } from "aftercommit/store/mysql";
import mysql from "mysql2";
import { test } from "../support/cli.mjs";
import { bulk, deferred, errorOf, expect, NO_JOBS, range, take } from "../support/test.mjs";

const TEXT = "😀 é ' \\ ?";

test("a server with unusual settings works, and doctor names those that risk jobs", async ({ cli, newStore }) => {
  const store = await newStore.onOwnServer("mysql", {
    character_set_server: "latin1",
    sql_mode: "ANSI,NO_BACKSLASH_ESCAPES,ONLY_FULL_GROUP_BY",
    auto_increment_increment: 3,
    "default-time-zone": "+09:00",
    max_allowed_packet: "1M",
    innodb_flush_log_at_trx_commit: 2,
    // The default of MariaDB 11.6.
    "loose-innodb_snapshot_isolation": "on",
  });
  const client = await store.connect();
  const results = await client.enqueueMany(
    "many",
    range(3000).map((n) => ({ payload: [n, "x".repeat(300)] })),
  );
  expect((await client.jobs.get(results[2999].id)).payload[0]).toBe(2999);
  expect(await errorOf(client.enqueue("many", "x".repeat(1e6)))).toMatchObject({
    code: "STORE_ERROR",
    message: expect.stringContaining("max_allowed_packet"),
  });

  // A connection with callbacks, in a character set that has no emoji, and with an older snapshot than the key.
  const handle = mysql.createConnection({ uri: store.serverUrl, charset: "latin1" });
  store.onClose(() => handle.destroy());
  await handle.promise().query("start transaction with consistent snapshot");
  const before = Date.now();
  const { id } = await client.enqueue(TEXT, TEXT, { tx: handle, tenant: TEXT, dedup: { key: TEXT } });
  await handle.promise().query("commit");
  const job = await client.jobs.get(id);
  expect(job).toMatchObject({ queue: TEXT, payload: TEXT, tenant: TEXT });
  expect(Math.abs(job.createdAt - before)).toBeLessThan(60_000);

  // A renewal changes the job's row after the transaction's snapshot.
  const effects = await store.effects();
  client.work(defineQueue(TEXT, { retry: { attempts: 1 } }), (job) =>
    job.transaction(async (tx) => {
      await tx.query(store.sql("select * from {effect}"));
      await job.progress(1);
      await effects.add(tx, "once");
    }),
  );
  await client.jobs.wait(id);
  expect((await cli.json("doctor", "--store", store.url)).findings).toContainEqual({
    check: "durability",
    status: "warning",
    message: expect.stringContaining("innodb_flush_log_at_trx_commit is 2"),
  });
});

test("a full or read-only server refuses a write by name, and keeps what it had", async ({ newStore }) => {
  const store = await newStore.onOwnServer("mysql", {
    innodb_data_file_path: "ibdata1:12M:autoextend:max:48M",
  });
  const { query } = await store.driver();
  await query(`create user app@'127.0.0.1'; grant all on ${store.schema}.* to app@'127.0.0.1'`);
  const client = await store.connect({}, store.url.replace("root", "app"));
  await query("set global read_only = on");
  expect(await errorOf(client.enqueue("q", 1))).toMatchObject({
    code: "STORE_UNAVAILABLE",
    message: expect.stringContaining("read-only"),
  });
  await query("set global read_only = off");

  let accepted = 0;
  const full = await errorOf(async () => {
    for (;;)
      accepted += (
        await client.enqueueMany(
          "q",
          range(5).map(() => ({ payload: "x".repeat(100_000) })),
        )
      ).length;
  });
  expect([full.code, await client.stats("q")]).toEqual(["STORE_FULL", { ...NO_JOBS, ready: accepted }]);
  expect(accepted).toBeGreaterThan(0);
});

test("a claim counts each tenant's running jobs without a table on disk", async ({ newStore }) => {
  const store = await newStore.onOwnServer("mysql", { max_sort_length: 64 });
  const [client, { query }] = [await store.connect(), await store.driver()];
  const queue = defineQueue("q", { tenantLimit: { concurrency: 2 } });
  // They differ only after what this server would sort by.
  const tenants = ["a", "b"].map((end) => "t".repeat(199) + end);
  await client.enqueueMany(
    queue,
    range(6).map((n) => ({ payload: n, tenant: tenants[n % 2] })),
  );
  const receive = async (max) => (await client.receive(queue, { max })).map(({ payload }) => payload);
  const tablesOnDisk = () => query("show global status like 'Created_tmp_disk_tables'");
  expect(await receive(3)).toEqual([0, 1, 2]);
  const before = await tablesOnDisk();
  expect([await receive(3), await tablesOnDisk()]).toEqual([[3], before]);
});

test("options serve as a URL does, and what cannot work is refused by name", async ({ client, store }) => {
  const { hostname: host, port } = new URL(store.url);
  const options = {
    host,
    port: Number(port),
    user: "root",
    database: store.schema,
    rowsAsArray: true,
    typeCast: false,
  };
  const other = await store.connect({}, mysqlStore(options, { connections: 1 }));
  await other.transaction((tx) => other.enqueue("q", 1, { tx }));
  expect([await take(other, "q"), (await client.stats("q")).done]).toEqual([[1], 1]);

  const pool = mysql.createPool(store.url);
  store.onClose(() => pool.end());
  for (const [call, message] of [
    [() => client.enqueue("q", 1, { tx: pool }), "It is a pool"],
    [() => client.enqueue("q", 1, { tx: pool.promise() }), "It is a pool"],
    [() => mysqlStore(pool), "a URL or the options of mysql2"],
    [() => store.connect({}, store.serverUrl), "names no database"],
    [() => store.connect({}, `${store.url}x`), "Unknown database"],
    [() => store.connect({}, store.urlWith("prefx=a")), 'Did you mean "prefix"?'],
    [() => store.connect({}, store.urlWith("prefix=a`b")), "prefix must be"],
  ]) {
    expect((await errorOf(call)).message).toContain(message);
  }
});

test("transactions that take every connection starve no lease, and a wait for one is bounded", async ({ store }) => {
  const client = await store.connect({ timeout: "1s" }, store.urlWith("connections=2"));
  const release = deferred();
  const open = range(2).map(() => client.transaction(() => release.promise));
  expect((await errorOf(client.transaction(() => {}))).code).toBe("STORE_BUSY");
  client.work("q", (job) => job.progress(1));
  await client.jobs.wait((await client.enqueue("q", 1)).id);
  await Promise.all([release.resolve(), ...open]);
});

test.for(["create table", "delete from"])(
  "an installation cut off at its last %s is completed",
  async (text, { store }) => {
    const sql = mysqlStore(store.url).migrationSql(0);
    const { query } = await store.driver();
    await query(sql.slice(0, sql.lastIndexOf(text)).trim());
    await (await store.connect()).enqueue("q", 1, { dedup: { key: "k" } });
    expect(await query("select id from aftercommit_job union all select job_id from aftercommit_dedup")).toEqual([
      { id: 1 },
      { id: 1 },
    ]);
  },
);

test("new tables of jobs and keys are past the size at which a full disk can corrupt them", async ({ newStore }) => {
  const store = await newStore.onOwnServer("mysql", { innodb_file_per_table: "on" });
  await store.connect();
  const [{ folder }] = await (await store.driver()).query("select @@datadir as folder");
  const isLarge = (table) => statSync(join(folder, store.schema, `aftercommit_${table}.ibd`)).size > 2 ** 21;
  expect(["job", "dedup", "turn"].map(isLarge)).toEqual([true, true, false]);
});

test("no step reads a backlog that it has no use for", async ({ newStore }) => {
  const store = await newStore.onOwnServer("mysql");
  const client = await store.connect();
  const queue = defineQueue("q", { fair: true, tenantLimit: { concurrency: 5 }, retention: "none" });
  await client.queues.pause(queue, { tenant: "big" });
  for (const options of [{ tenant: "big" }, { delay: "1h" }, { orderKey: "long", delay: "1h" }]) {
    await client.enqueueMany(queue, bulk(10_000, { ...options, expiresIn: "1d" }));
  }
  const { query } = await store.driver();
  const reads = async () =>
    (await query("show global status like 'Handler_read%'")).reduce((sum, row) => sum + Number(row.Value), 0);
  const before = await reads();
  const jobs = [{}, { tenant: "small" }, { orderKey: "k" }, { orderKey: "k", dedup: { key: "d" } }].map((job) => ({
    payload: 0,
    ...job,
  }));
  const { handle } = await store.driver();
  await handle.query("begin");
  const { id } = await client.enqueueBatch(queue, jobs, { completion: { queue, payload: 0 }, tx: handle });
  await handle.query("commit");
  const ran = new Promise((resolve) => client.work(queue, (job) => job.transaction(() => job.id === id && resolve())));
  await ran;
  await client.jobs.list(queue, { state: "ready", limit: 5 });
  expect((await reads()) - before).toBeLessThan(5000);
  expect(await client.stats("q")).toMatchObject({ ready: 10_000, scheduled: 10_001, blocked: 9999 });
});
