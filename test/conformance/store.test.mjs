// The contract between the engine and a store, and what only the SQL stores' tables show.
import { defineQueue } from "aftercommit";
import { storeConformance } from "aftercommit/testing";
import { toStore } from "../../dist/store/open.js";
import { bulk, errorOf, expect, sqlTest, test, untilStats } from "../support/test.mjs";

for (const { name, run } of storeConformance) test(name, ({ store }) => run(store.url));

sqlTest("ids past 2^53 and counters past 2^31 work in every operation", async ({ client, store }) => {
  const { query } = await store.driver();
  await client.jobs.delete((await client.enqueue("q", 0)).id);
  const start = 2n ** 53n - 2n;
  await query(
    store.isSqlite
      ? `update sqlite_sequence set seq = ${start - 1n}`
      : store.isMysql
        ? `alter table {queue.job} auto_increment = ${start}`
        : `select setval(pg_get_serial_sequence('{queue.job}', 'id'), ${start - 1n})`,
  );
  const ids = (await client.enqueueMany("q", bulk(6))).map(({ id }) => id);
  expect(ids).toEqual([0n, 1n, 2n, 3n, 4n, 5n].map((n) => String(start + n)));
  await query(`update {queue.job} set claim = ${2 ** 31 - 1}, attempts = ${2 ** 31 - 1}`);

  expect(await client.jobs.cancel(ids[3])).toBe(1);
  expect(await client.jobs.retry(ids[3])).toBe(1);
  const queue = defineQueue("q", { retry: { attempts: Infinity } });
  const deliveries = await client.receive(queue, { max: 6 });
  expect(deliveries.map(({ id }) => id)).toEqual(ids);
  await client.extend(deliveries[5].receipt);
  await client.ack(deliveries[5].receipt);
  await deliveries[4].nack();
  store.advance(3_600_000);
  client.work(queue, (job) => job.progress(1).then(() => job.transaction(() => job.id)));
  await untilStats(client, "q", { done: 6 });
  expect(await client.jobs.get(ids[4])).toMatchObject({ payload: 4, result: ids[4], attempt: 2 ** 31 + 1 });
  const page = await client.jobs.list("q", { limit: 3 });
  const rest = await client.jobs.list("q", { cursor: page.cursor });
  expect([...page.jobs, ...rest.jobs].map(({ id }) => id).sort()).toEqual(ids);
});

test("without migrate, missing tables are an error that says what to run", async ({ store }) => {
  const error = await errorOf(store.connect({ migrate: false }));
  expect(error).toMatchObject({ code: "SCHEMA_OUTDATED", message: expect.stringContaining("aftercommit migrate") });
});

sqlTest("the printed SQL installs tables that work", async ({ store }) => {
  const { handle } = await store.driver();
  await handle[store.isSqlite ? "exec" : "query"]((await toStore(store.url)).migrationSql(0));
  const client = await store.connect({ migrate: false });
  client.work("q", () => "ran");
  expect(await client.jobs.wait((await client.enqueue("q", 1)).id)).toBe("ran");
});

sqlTest("a newer schema is used, unless it is marked as breaking", async ({ client: _, store }) => {
  const { query } = await store.driver();
  await query("insert into {queue.migration} values (1000, false)");
  await (await store.connect()).enqueue("q", 1);
  await query("insert into {queue.migration} values (1001, true)");
  expect(await errorOf(store.connect())).toMatchObject({
    code: "SCHEMA_TOO_NEW",
    message: expect.stringContaining("Upgrade"),
  });
});

test("installations with different prefixes share nothing", async ({ client, store }) => {
  const other = await store.connect({}, store.isRedis ? `${store.url}other` : store.urlWith("prefix=other_"));
  await other.enqueue("q", 1);
  expect([(await client.stats("q")).ready, (await other.stats("q")).ready]).toEqual([0, 1]);
  if (store.isRedis) return;
  expect(await (await store.driver()).query("select payload from {other_job}")).toEqual([{ payload: "1" }]);
});
