import { defineQueue } from "aftercommit";
import { Redis } from "ioredis";
import { test } from "../support/cli.mjs";
import { bulk, deferred, errorOf, events, expect, NO_JOBS, range, untilStats } from "../support/test.mjs";

const KILOBYTE = "x".repeat(1000);

test.for(["noeviction", "volatile-lru", "volatile-lfu", "volatile-random", "volatile-ttl"])(
  "under %s a cache that fills the server takes no job or lease, and a full server still drains",
  async (policy, { newStore }) => {
    const store = await newStore.onOwnServer("redis", { maxmemory: "6mb", "maxmemory-policy": policy });
    const client = await store.connect();
    const queue = defineQueue("q", { retention: "none", lease: "2s" });
    await client.enqueueMany(queue, bulk(200));
    const release = deferred();
    const ran = [];
    client.work(queue, (job) => release.promise.then(() => void ran.push(`${job.payload} ${job.attempt}`)), {
      concurrency: 5,
    });
    await events(client, "started", 5);

    const cache = new Redis(store.serverUrl);
    store.onClose(() => cache.disconnect());
    await Promise.allSettled(range(10_000).map((n) => cache.set(`cache:${n}`, KILOBYTE, "EX", 3600)));
    let accepted = 0;
    const filler = range(50).map(() => ({ payload: KILOBYTE }));
    const full = await errorOf(async () => {
      for (;;) accepted += (await client.enqueueMany("filler", filler)).length;
    });
    expect(full).toMatchObject({ code: "STORE_FULL", message: expect.stringContaining("Nothing was written") });
    expect((await errorOf(client.enqueueMany("large", bulk(10_000)))).code).toBe("STORE_FULL");

    release.resolve();
    await untilStats(client, "q", {});
    expect(ran.sort()).toEqual(
      range(200)
        .map((n) => `${n} 1`)
        .sort(),
    );
    expect([await client.stats("large"), await client.queues.purge("filler"), store.warnings()]).toEqual([
      NO_JOBS,
      accepted,
      "",
    ]);
  },
);

test("each setting that risks jobs is named at the start or by doctor", async ({ cli, newStore }) => {
  const store = await newStore.onOwnServer("redis", { maxmemory: "50mb" });
  const check = async (...settings) => {
    await store.server.call("config", "set", ...settings);
    store.logs.length = 0;
    await store.connect();
    const { status, stdout } = await cli("--json", "doctor", "--store", store.url);
    const problems = JSON.parse(stdout).findings.filter(({ status }) => status !== "ok");
    return [status, problems.map(({ check, status }) => `${check} ${status}`).join(), store.warnings()];
  };
  for (const policy of ["allkeys-lru", "allkeys-lfu", "allkeys-random"]) {
    expect(await check("maxmemory-policy", policy)).toEqual([
      1,
      "eviction error",
      expect.stringContaining(`${policy}, so a full server deletes jobs`),
    ]);
  }
  expect(await check("maxmemory-policy", "noeviction")).toEqual([0, "", ""]);
  expect(await check("appendfsync", "everysec")).toEqual([0, "durability warning", ""]);
  expect(await check("appendfsync", "no")).toEqual([
    0,
    "durability warning",
    expect.stringContaining("appendfsync is no"),
  ]);
  expect(await check("appendonly", "no")).toEqual([
    0,
    "durability warning",
    expect.stringContaining("appendonly is off"),
  ]);
});

test("a large call that does not fit leaves nothing behind", async ({ newStore }) => {
  const store = await newStore.onOwnServer("redis", { maxmemory: "30mb" });
  const client = await store.connect();
  const jobs = range(60).map(() => ({ payload: KILOBYTE.repeat(1000) }));
  expect((await errorOf(client.enqueueMany("q", jobs))).code).toBe("STORE_FULL");
  expect((await store.keys()).map(({ name }) => name)).toEqual(["schema"]);
});

test("a host that hides CONFIG still has its eviction policy checked", async ({ newStore }) => {
  const store = await newStore.onOwnServer("redis", {
    "rename-command": ["CONFIG", ""],
    "maxmemory-policy": "allkeys-lru",
  });
  await (await store.connect()).enqueue("q", 1);
  expect(store.warnings()).toContain("allkeys-lru");
});

test("no script handles a whole backlog, and nothing is left of it", { timeout: 120_000 }, async ({ newStore }) => {
  const store = await newStore.onOwnServer("redis", { appendonly: "no" });
  const client = await store.connect({ clock: store.clock });
  const monitor = await new Redis(store.serverUrl, { lazyConnect: true }).monitor();
  store.onClose(() => monitor.disconnect());
  const changed = [0];
  monitor.on("monitor", (_time, [command, key, ...args]) => {
    if (/^eval/i.test(command)) changed.push(0);
    if (key?.endsWith("}jobs"))
      changed[changed.length - 1] += { HSET: args.length / 2, HDEL: args.length }[command] ?? 0;
  });
  const queue = defineQueue("q", { retention: "1h" });
  await client.enqueueMany(queue, bulk(25_000, { delay: "1h" }));
  await client.enqueueMany("purged", bulk(21_000, { tenant: "t" }));
  expect(await client.queues.purge("purged")).toBe(21_000);
  store.advance(3_600_000);
  const worker = client.work(queue, () => {});
  await untilStats(client, "q", { done: 25_000 });
  await worker.stop();
  store.advance(7_200_000);
  (await store.connect({ clock: store.clock })).work(queue, () => {});
  await untilStats(client, "q", {});

  await expect.poll(() => changed.reduce((sum, count) => sum + count)).toBe(25_000 * 5 + 21_000 * 2);
  expect(changed.reduce((most, count) => Math.max(most, count))).toBeLessThanOrEqual(5000);
  const names = (await store.keys()).map(({ name }) => name);
  expect(names.filter((name) => !/^(schema|sequence|floors|record|stamps|lapses)/.test(name))).toEqual([]);
});
