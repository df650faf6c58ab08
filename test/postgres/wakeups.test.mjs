import { Names } from "../../dist/store/postgres/names.js";
import { startProxy } from "../support/proxy.mjs";
import { expect, range, test } from "../support/test.mjs";

/** Listens beside the workers. `sync` resolves once every notification that was committed before it has arrived. */
async function eavesdrop(store) {
  const { handle } = await store.driver();
  const { channel } = new Names(store.schema);
  const hints = [];
  handle.on("notification", ({ payload }) => hints.push(...JSON.parse(payload).hints));
  await handle.query(`listen ${channel}`);
  return { hints, sync: () => handle.query("select") };
}

const READY = { kind: "ready", queue: "q" };

test("a wake-up starts a job without a poll", async ({ client, store }) => {
  const proxy = await startProxy(store);
  const consumer = await store.connect({ timeout: "10m" }, proxy.url);
  consumer.work("q", () => "ran");
  await client.jobs.wait((await client.enqueue("q", 1)).id);
  await new Promise((stalled) => {
    proxy.onRequest = (data) => !data.includes('sweep"(') || Boolean(stalled());
  });
  expect(await client.jobs.wait((await client.enqueue("q", 2)).id)).toBe("ran");
});

test("many writers' wake-ups are merged, and the last one is always sent", async ({ client, store }) => {
  const { hints } = await eavesdrop(store);
  await Promise.all(range(500).map((n) => client.transaction((tx) => client.enqueue("q", n, { tx }))));
  await client.transaction((tx) => client.enqueue("last", 1, { tx }));
  await expect.poll(() => hints.at(-1)).toEqual({ kind: "ready", queue: "last" });
  expect(hints).toContainEqual(READY);
  expect(hints.length).toBeLessThan(500);
});

test("a caller's transaction holds no NOTIFY, and its wake-up follows only a commit", async ({ client, store }) => {
  const { hints } = await eavesdrop(store);
  const { handle } = await store.driver();
  const statements = [];
  const tx = { query: (sql, params) => statements.push(sql) && handle.query(sql, params) };
  for (const [queue, ending] of [
    ["rolled-back", "rollback"],
    ["q", "commit"],
  ]) {
    await handle.query("begin");
    await client.enqueue(queue, 1, { tx });
    await handle.query(ending);
  }
  await expect.poll(() => hints).toEqual([READY]);
  expect(statements.join()).not.toMatch(/notify/i);
});

test("with wake-ups off nothing is sent", async ({ store }) => {
  const { hints, sync } = await eavesdrop(store);
  const client = await store.connect({ wakeups: false });
  await client.enqueue("q", 1);
  await client.transaction((tx) => client.enqueue("q", 2, { tx }));
  expect(client.health().wakeups).toBe("off");
  await client.close();
  await sync();
  expect(hints).toEqual([]);
});

test("a lost listener shows as degraded, is retried without a storm, and comes back", async ({ client, store }) => {
  const proxy = await startProxy(store);
  const listening = new Set();
  let refuse = false;
  let refusals = 0;
  proxy.onRequest = (data, link) => {
    if (!data.includes("listen ")) return true;
    listening.add(link);
    if (refuse) link.cut(refusals++);
    return !refuse;
  };
  const consumer = await store.connect({}, proxy.url);
  consumer.work("q", (job) => job.payload);
  const roundTrip = async (payload) => client.jobs.wait((await client.enqueue("q", payload)).id);
  await roundTrip("before");

  refuse = true;
  for (const link of listening) link.cut();
  await expect.poll(() => consumer.health().wakeups).toBe("degraded");
  for (const n of range(3)) expect(await roundTrip(n)).toBe(n);
  expect(refusals).toBeGreaterThan(0);
  expect(refusals).toBeLessThan(20);
  expect(store.warnings().match(/Wake-ups are off/g)).toHaveLength(1);

  refuse = false;
  await expect.poll(() => consumer.health()).toMatchObject({ ok: true, wakeups: "on" });
  expect(await roundTrip("after")).toBe("after");
});

test("a notification that makes no sense harms nothing", async ({ client, store }) => {
  const { channel } = new Names(store.schema);
  client.work("q", () => "ran");
  await client.jobs.wait((await client.enqueue("q", 1)).id);
  const { query } = await store.driver();
  await query("select pg_notify(?, ?)", [channel, '{"hints":[null,1,{"kind":"ready"}]}']);
  expect(await client.jobs.wait((await client.enqueue("q", 2)).id)).toBe("ran");
});
