// A cache that several processes share.
import { withContext } from "aftercommit";
import { countStored, held, keysOf, never, test } from "../support/cache.mjs";
import { startProcess } from "../support/processes.mjs";
import { startProxy } from "../support/proxy.mjs";
import { errorOf, expect, next, range, seeded } from "../support/test.mjs";

/** Resolves once `ms` have passed since it was called. The bound under test is a time. */
const lapse = (ms) => new Promise((resolve) => setTimeout(resolve, ms + 2));

test("with a lock, 100 readers in two processes run one load, and outlast a loader that fails or dies", async ({
  open,
  store,
}) => {
  const caches = [await open({ lock: true }), await open({ lock: true })];
  const read = (key, load) => range(100).map((at) => caches[at % 2].exec(key, load));
  const loads = () => caches[0].stats().loads + caches[1].stats().loads;
  const slow = held();
  const readers = read("cold", slow);
  await Promise.all([slow.started, ...caches.map((cache) => cache.exec("probe", () => undefined, { lock: false }))]);
  slow.release("once");
  expect([new Set(await Promise.all(readers)), loads()]).toEqual([new Set(["once"]), 3]);

  let tries = 0;
  const outcomes = await Promise.allSettled(
    read("flaky", () => (++tries === 1 ? Promise.reject(new Error("down")) : "second")),
  );
  expect([outcomes.filter(({ value }) => value === "second").length, tries]).toEqual([50, 2]);

  const main = async ({ client, load, send }) => {
    const cache = await (await load("aftercommit/cache")).openCache(client);
    await cache.exec("doomed", () => new Promise(() => send("loading")), { lock: "1h" });
  };
  const child = startProcess(store, main);
  await child.received();
  const waiters = read("doomed", () => "taken over");
  await child.kill();
  expect(loads()).toBe(5);
  store.advance(3_600_000);
  expect([new Set(await Promise.all(waiters)), loads()]).toEqual([new Set(["taken over"]), 6]);
});

test("another process's invalidation voids a load, and frees its lock", async ({ open }) => {
  const [cache, other] = [await open({ lock: "1h" }), await open({ lock: "1h" })];
  const old = held();
  const first = cache.exec("k", old, { tags: ["t"] });
  await old.started;
  await other.deleteByTag("t");
  expect(await other.exec("k", () => 2, { tags: ["t"] })).toBe(2);
  old.release(1);
  expect([await first, await cache.get("k")]).toEqual([1, 2]);
});

test("a memory tier sees another process's writes within its bound", async ({ open }) => {
  const [tiered, other] = [await open({ memory: true, maxLag: 50 }), await open()];
  const writes = [
    [() => other.deleteByTag("t"), undefined],
    [() => other.delete("k"), undefined],
    [() => other.clear(), undefined],
    [() => other.set("k", 2), 2],
    [() => other.deleteByTag([...range(6000).map(String), "t"]), undefined],
  ];
  for (const [write, value] of writes) {
    expect(await tiered.exec("k", () => 1, { tags: ["t"] })).toBe(1);
    await write();
    const bound = lapse(50).then(() => "over");
    while ((await Promise.race([bound, new Promise(setImmediate)])) !== "over") await tiered.get("k");
    expect(await tiered.get("k")).toBe(value);
    await tiered.delete("k");
  }
});

test("no reader sees a value that is older than a finished invalidation", async ({ open, store }) => {
  const clients = [await store.connect(), await store.connect()];
  const caches = await Promise.all(clients.map((client, at) => open({ timeout: "20s", lock: at === 0 }, client)));
  const random = seeded(6);
  const [rows, finished] = [range(3).fill(0), range(3).fill(0)];
  const turns = async () => {
    for (const _ of range(random(4))) await new Promise(setImmediate);
  };
  const stale = [];
  const act = async (at) => {
    const [cache, id] = [caches[at % 2], random(3)];
    if (random(4) > 0) {
      const least = finished[id];
      const load = async () => {
        const row = { id, version: rows[id] };
        await turns();
        return row;
      };
      const { version } = await cache.exec(id, load, { tags: [at % 3 ? { field: "id" } : String(id)] });
      return version < least && stale.push({ id, version, least });
    }
    const version = ++rows[id];
    const invalidate = (tx) => (random(2) ? cache.deleteByTag(String(id), { tx }) : cache.delete(id, { tx }));
    await (random(2) ? store.transact(clients[at % 2], invalidate) : invalidate());
    finished[id] = Math.max(finished[id], version);
  };
  await Promise.all(
    range(12).map(async (at) => {
      for (const _ of range(process.env.AFTERCOMMIT_FULL ? 400 : 40)) await act(at);
    }),
  );
  expect(stale).toEqual([]);
  expect(caches[0].stats().hits + caches[1].stats().hits).toBeGreaterThan(0);
  expect(store.warnings()).not.toContain("cache");
}, 300_000);

test("a job invalidates what its request has cached, for that tenant alone", async ({ client, open }) => {
  const cache = await open({ requireTenant: true }, client);
  const page = cache.http(() => new Response("page"), { tags: ["orders"] });
  const request = async () => {
    await cache.set("set", 1, { tags: ["orders"] });
    await cache.exec("exec", () => 1, { tags: ["orders"] });
    await cache.wrap("wrap", () => 1, { tags: ["orders"] })();
    await page(new Request("http://shop.invalid/"));
    if (client.hasTransactions) await cache.query("select 1 as one", [], { tags: ["orders"] });
  };
  await withContext({ tenant: "b" }, request);
  await withContext({ tenant: "a" }, () => request().then(() => client.enqueue("refresh", 1)));
  client.work("refresh", () => cache.deleteByTag("orders"));
  await next(client, "done");
  expect(await keysOf(cache.entries({ tenant: "a" }))).toEqual([]);
  expect(await keysOf(cache.entries({ tenant: "b" }))).toHaveLength(client.hasTransactions ? 5 : 4);
  for (const call of [
    () => cache.get("set"),
    () => cache.deleteByTag("orders"),
    () => cache.clear(),
    () => keysOf(cache),
  ]) {
    expect(await errorOf(call)).toMatchObject({ code: "INVALID_ARGUMENT", field: "tenant" });
  }
});

test("what has expired, was cleared or is over the bounds leaves the store, with its marks", async ({
  open,
  store,
}) => {
  const count = process.env.AFTERCOMMIT_FULL ? 100_000 : 1500;
  const cache = await open();
  await Promise.all(range(count).map((key) => cache.set(key, 1, { ttl: "10m", tags: ["one"] })));
  expect(await keysOf(cache)).toHaveLength(count);
  store.advance(660_000);
  // It also starts a sweep, which would come within ten seconds.
  await cache.clear({ tenant: "gone" });
  await expect.poll(() => countStored(store), { timeout: 120_000 }).toEqual({ entries: 0, marks: 2 });

  await Promise.all(range(600).map((key) => cache.set(key, 1, { tenant: "gone" })));
  await cache.set("kept", 1);
  await cache.clear({ tenant: "gone" });
  await expect.poll(async () => (await countStored(store)).entries).toBe(1);

  const small = await open({ namespace: "small", maxEntries: 10, maxBytes: 20_000 });
  await Promise.all(range(30).map((key) => small.set(key, 1, { ttl: 100_000 * (key + 1) })));
  await expect.poll(() => keysOf(small)).toEqual(range(10).map((at) => String(20 + at)));
  await Promise.all(range(5).map((key) => small.set(key, "x".repeat(6000))));
  await expect.poll(() => keysOf(small)).toHaveLength(3);
  expect(await cache.get("kept")).toBe(1);
}, 300_000);

test("an invalidation still holds after its mark was forgotten", async ({ open, store }) => {
  const cache = await open();
  const old = held();
  const slow = cache.exec("slow", old, { tags: ["t"] });
  await old.started;
  await cache.deleteByTag("t");
  store.advance(660_000);
  await cache.clear({ tenant: "gone" });
  await expect.poll(() => countStored(store)).toEqual({ entries: 0, marks: 2 });
  old.release(1);
  await slow;
  expect([await cache.exec("slow", () => 2), await cache.exec("slow", never)]).toEqual([2, 2]);
});

test("the statistics of all processes add up in the store", async ({ open }) => {
  const caches = [await open({ storeStats: true }), await open({ storeStats: true }), await open()];
  for (const cache of caches) await cache.exec("k", () => 1).then(() => cache.get("k"));
  await Promise.all([caches[0].close(), caches[1].close()]);
  const stored = await caches[2].storedStats();
  expect(stored).toMatchObject({ hits: 3, misses: 1, loads: 1, hitRate: 0.75 });
  expect(stored.latency.hit.p99).toBeGreaterThan(0);
});

test("while the store is silent the loader answers, and the cache comes back by itself", async ({
  open,
  store,
  skip,
}) => {
  if (store.isSqlite || store.kind === "cluster") skip();
  await open();
  const proxy = await startProxy(store);
  const cache = await open(
    { timeout: 300, memory: true, maxLag: 50 },
    await store.connect({ timeout: "1s" }, proxy.url),
  );
  await cache.set("k", "stored");
  proxy.silence();
  await lapse(50);
  expect(new Set(await Promise.all(range(50).map(() => cache.exec("k", async () => "loaded"))))).toEqual(
    new Set(["loaded"]),
  );
  expect([await cache.get("k"), cache.stats().loads]).toEqual([undefined, 1]);
  expect(store.warnings()).toContain("The cache default went on after a failure");
  const failure = errorOf(cache.deleteByTag("t"));
  expect((await failure).code).toMatch(/STORE_UNAVAILABLE|OUTCOME_UNKNOWN/);
  proxy.restore();
  proxy.cutAll();
  await expect.poll(() => cache.get("k")).toBe("stored");
});

test("a loop of reads lets the event loop turn, also while the store is silent", async ({ open, store }) => {
  const turnsIn = async (cache) => {
    let hasTurned = false;
    await cache.get("k");
    setImmediate(() => (hasTurned = true));
    for (const _ of range(100)) if (!hasTurned) await cache.get("k");
    return hasTurned;
  };
  expect(await turnsIn(await open())).toBe(true);
  if (store.isSqlite || store.kind === "cluster") return;
  const proxy = await startProxy(store);
  const cache = await open({ timeout: 300 }, await store.connect({ timeout: "1s" }, proxy.url));
  proxy.silence();
  expect(await turnsIn(cache)).toBe(true);
  proxy.restore();
  proxy.cutAll();
});

test("a load that reads the memory tier stores nothing that another process had invalidated", async ({ open }) => {
  const [here, there] = [await open({ memory: true, maxLag: "1h" }), await open()];
  let source = "v1";
  const price = () => here.exec("price", () => source, { tags: ["t"] });
  for (const _ of range(3)) await price();
  source = "v2";
  await there.deleteByTag("t");
  expect(await here.exec("page", price, { tags: ["t"] })).toBe("v2");
});
