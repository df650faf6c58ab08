import { mkdirSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { connect, defineQueue } from "aftercommit";
import { sqliteStore } from "aftercommit/store/sqlite";
import { startProcess } from "../support/processes.mjs";
import { bulk, deferred, errorOf, expect, next, range, test, untilStats } from "../support/test.mjs";

test("commits go through a write-ahead log that is synced in full", async ({ client }) => {
  const pragma = (name) => client.transaction((tx) => tx.query(`pragma ${name}`));
  expect([await pragma("journal_mode"), await pragma("synchronous")]).toEqual([
    [{ journal_mode: "wal" }],
    [{ synchronous: 2 }],
  ]);
});

test("four processes wait out a long write lock, with their event loops turning", async ({ store }) => {
  const client = await store.connect();
  const { query } = await store.driver();
  const main = ({ client, defineQueue, send }) => {
    client.work(defineQueue("q", { lease: "5s" }), (job) => job.transaction(() => job.attempt));
    process.on("message", async () => {
      const enqueued = client.enqueueMany(
        "q",
        Array.from({ length: 50 }, (_, payload) => ({ payload })),
      );
      for (let turn = 0; turn < 20; turn++) await new Promise((resolve) => setTimeout(resolve, 100));
      send("still turning");
      send((await enqueued).length);
    });
    send("up");
  };
  const processes = range(4).map(() => startProcess(store, main, {}, { options: { timeout: "1m" } }));
  const received = (count) => Promise.all(processes.map(async (one) => (await one.received(count)).at(-1)));
  await received(1);
  await query("begin immediate");
  for (const one of processes) one.send("go");
  await received(2);
  await query("commit");
  expect(await received(3)).toEqual([50, 50, 50, 50]);
  await untilStats(client, "q", { done: 200 });
  expect(processes.map((one) => one.stderr).join("")).toBe("");
});

test("a lock that is never freed gives a bounded error, and reads go on", async ({ store }) => {
  const client = await store.connect({ timeout: 200 });
  const { query } = await store.driver();
  await query("begin immediate");
  expect(await errorOf(client.enqueue("q", 1))).toMatchObject({
    code: "STORE_BUSY",
    message: expect.stringContaining("write lock"),
  });
  await untilStats(client, "q", {});
  await query("rollback");
  await client.enqueue("q", 1);
});

test("renewals that meet a busy file do not cost the job", async ({ store }) => {
  const client = await store.connect({ timeout: 100 });
  const { query } = await store.driver();
  const finish = deferred();
  const { id } = await client.enqueue("q", 1);
  client.work(defineQueue("q", { lease: 200 }), (job) => finish.promise.then(() => job.signal.aborted));
  await next(client, "started");
  await query("begin immediate");
  for (const _ of range(4)) expect((await next(client, "error")).error.code).toBe("STORE_BUSY");
  await query("rollback");
  finish.resolve();
  expect(await client.jobs.wait(id)).toBe(false);
  expect(await client.jobs.get(id)).toMatchObject({ attempt: 1, errors: [] });
});

test("a full disk refuses the write whole, and the store works again after it", async ({ client }) => {
  const limit = (pages) => client.transaction((tx) => tx.query(`pragma max_page_count = ${pages}`));
  await limit(50);
  expect((await errorOf(client.enqueueMany("q", bulk(100, { payload: "x".repeat(10_000) })))).code).toBe("STORE_FULL");
  await untilStats(client, "q", {});
  await limit(100_000);
  await client.enqueue("q", 1);
});

test("a path that is no database is refused by name", async ({ store, folder }) => {
  writeFileSync(
    join(folder, "notes.txt"),
    "These are not the tables of a database, but they are long enough.".repeat(9),
  );
  mkdirSync(join(folder, "folder"));
  for (const name of ["notes.txt", "folder", "missing/shop.db"]) {
    const error = await errorOf(store.connect({}, `sqlite:${join(folder, name)}`));
    expect(error).toMatchObject({ code: "STORE_UNAVAILABLE", message: expect.stringContaining(name) });
  }
});

test("each memory store is private, and has transactions", async ({ store }) => {
  const [client, other] = [await store.connect({}, "memory:"), await store.connect({}, "memory:")];
  client.work("q", (job) => job.transaction(() => "ran"));
  const { id } = await client.transaction(async (tx) => {
    const added = await client.enqueue("q", 1, { tx });
    expect(await client.jobs.get(added.id)).toBeUndefined();
    return added;
  });
  expect(await client.jobs.wait(id)).toBe("ran");
  await untilStats(other, "q", {});
});

test("a relative path still names its file after the process has changed folder", async ({ client, store }) => {
  await client.enqueue("q", 1);
  const home = process.cwd();
  process.chdir(dirname(store.path));
  const relative = sqliteStore(basename(store.path));
  process.chdir(home);
  const other = await connect(relative, { migrate: false });
  const { ready } = await other.stats("q");
  await other.close();
  expect(ready).toBe(1);
});
