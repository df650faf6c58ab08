import { setTimeout as sleep } from "node:timers/promises";
import { defineQueue } from "aftercommit";
import { postgresStore } from "aftercommit/store/postgres";
import pg from "pg";
import { bulk, deferred, errorOf, events, expect, gauge, range, test, untilStats } from "../support/test.mjs";

function ownPool(store, options) {
  const pool = new pg.Pool({ connectionString: store.serverUrl, ...options });
  store.onClose(() => pool.end());
  return pool;
}

const onPool = (store, pool, options) => store.connect(options, postgresStore(pool, { schema: store.schema }));

test("the user's pool is used, and left open and clean", async ({ store }) => {
  const pool = ownPool(store, { max: 3, options: "-c timezone=Pacific/Chatham -c search_path=nowhere" });
  const client = await onPool(store, pool);
  client.work("q", () => "ran");
  const { id } = await client.enqueue("q", 1, { delay: 50 });
  expect(await client.jobs.wait(id)).toBe("ran");
  expect(Math.abs((await client.jobs.get(id)).createdAt - Date.now())).toBeLessThan(600_000);
  await client.close();
  await expect.poll(() => pool.totalCount - pool.idleCount).toBe(0);
  const all = await Promise.all([1, 2, 3].map(() => pool.query("select pg_listening_channels()")));
  expect(all.flatMap(({ rows }) => rows)).toEqual([]);
});

test.for(["job.transaction", "the pool itself"])(
  "handlers that hold every connection through %s keep their leases",
  async (kind, { store }) => {
    const pool = ownPool(store, { max: 5 });
    const [client, rival] = [await onPool(store, pool), await store.connect()];
    const queue = defineQueue("q", { lease: "1s" });
    await client.enqueueMany(queue, bulk(5));
    const hold = () => sleep(2000).then(() => client.enqueue("next", 1));
    const handler = async (job) => {
      if (kind === "job.transaction") return job.transaction(hold);
      const connection = await pool.connect();
      return hold().finally(() => connection.release());
    };
    client.work(queue, handler, { concurrency: 5 });
    await events(client, "started", 5);
    rival.work(queue, () => "stolen");
    await untilStats(rival, "q", { done: 5 });
    expect((await rival.jobs.list("q")).jobs.map((job) => job.attempt)).toEqual([1, 1, 1, 1, 1]);
    expect((await rival.stats("next")).ready).toBe(5);
  },
);

test("a transaction that finds no connection fails with the cause", async ({ store }) => {
  const client = await onPool(store, ownPool(store, { max: 2 }), { timeout: 500 });
  const release = deferred();
  const first = client.transaction(() => release.promise);
  expect(await errorOf(client.transaction(() => {}))).toMatchObject({
    code: "STORE_BUSY",
    message: expect.stringContaining("enlarge the pool"),
  });
  release.resolve();
  await first;
});

test("a pool of one, and a pool in place of a store, are refused", async ({ store }) => {
  const pool = ownPool(store, { max: 1 });
  expect(() => postgresStore(pool)).toThrow(/at least 2/);
  expect((await errorOf(store.connect({}, pool))).message).toContain("postgresStore()");
});

test("a failed statement that was caught does not pass for a commit", async ({ client }) => {
  const swallow = async (tx) => {
    await client.enqueue("q", 1, { tx });
    await tx.query("select 1 / 0").catch(() => {});
  };
  expect((await errorOf(client.transaction(swallow))).code).toBe("TRANSACTION_ABORTED");
  await untilStats(client, "q", {});

  const { id } = await client.enqueue("jobs", 1);
  client.work(defineQueue("jobs", { retry: { attempts: 1 } }), (job) => job.transaction(swallow));
  expect((await errorOf(client.jobs.wait(id))).cause.code).toBe("TRANSACTION_ABORTED");
  await untilStats(client, "q", {});
});

test("a connection that is ended inside a transaction fails it, and not the process", async ({ client, store }) => {
  const { query } = await store.driver();
  const error = await errorOf(
    client.transaction(async (tx) => {
      await client.enqueue("q", 1, { tx });
      const [{ pid }] = await tx.query("select pg_backend_pid() as pid");
      const ended = new Promise((resolve) => tx.connection.once("end", resolve));
      await query("select pg_terminate_backend(?)", [pid]);
      await ended;
    }),
  );
  expect(error.code).toBe("STORE_UNAVAILABLE");
  await untilStats(client, "q", {});
});

test.for(["repeatable read", "serializable"])(
  "workers share a queue where the default is %s",
  async (level, { store }) => {
    const options = `-c default_transaction_isolation=${level.replace(" ", "\\ ")}`;
    const clients = [
      await onPool(store, ownPool(store, { options })),
      await onPool(store, ownPool(store, { options })),
    ];
    await clients[0].enqueueMany("q", bulk(2000));
    const ran = [];
    for (const client of clients) client.work("q", (job) => void ran.push(job.payload), { concurrency: 3 });
    await untilStats(clients[0], "q", { done: 2000 });
    expect(ran).toHaveLength(2000);
  },
);

test("keys, dedup and limits hold where the default is repeatable read", async ({ store }) => {
  const options = "-c default_transaction_isolation=repeatable\\ read";
  const clients = [await onPool(store, ownPool(store, { options })), await onPool(store, ownPool(store, { options }))];
  const queue = defineQueue("q", { limit: { concurrency: 2 } });
  const [running, ran] = [gauge(), []];
  for (const client of clients) client.work(queue, (job) => running.run(() => ran.push(job.payload) && sleep(1)));
  for (const n of range(100)) {
    const entry = { orderKey: `k${n % 4}`, dedup: { key: `${n}`, window: "1h" } };
    await Promise.all(clients.map((client) => client.enqueue(queue, n, entry)));
  }
  await untilStats(clients[0], "q", { done: 100 });
  expect(running.most).toBeLessThanOrEqual(2);
  expect(ran.toSorted((a, b) => (a % 4) - (b % 4))).toEqual(range(100).sort((a, b) => (a % 4) - (b % 4)));
});

test("transactions that wait in line for one connection each keep their own fate", async ({ store }) => {
  const effects = await store.effects();
  const pool = ownPool(store, { max: 2 });
  const client = await onPool(store, pool);
  const endings = [
    () => {},
    (tx) => tx.query("select 1 / 0"),
    () => {},
    (tx) => tx.query("select 1 / 0").catch(() => {}),
    (tx) => tx.query("set transaction read only"),
  ];
  const run = (n) => client.transaction((tx) => effects.add(tx, n).then(() => endings[n % 5](tx)));
  const results = await Promise.allSettled(range(100).map(run));
  const kept = range(100).filter((n) => (n % 5) % 2 === 0);
  expect(range(100).filter((n) => results[n].status === "fulfilled")).toEqual(kept);
  expect(await effects.all()).toEqual(kept.map(String).sort());
  const idle = await Promise.all([pool.connect(), pool.connect()]);
  const statuses = idle.map((connection) => connection.getTransactionStatus());
  for (const connection of idle) connection.release();
  expect(statuses).toEqual(["I", "I"]);
});

test("a pg client whose transaction has failed is refused as such", async ({ client, store }) => {
  const { handle, query } = await store.driver();
  await query("begin");
  await errorOf(query("select 1 / 0"));
  expect((await errorOf(client.enqueue("q", 1, { tx: handle }))).code).toBe("TRANSACTION_ABORTED");
});

test("a transaction on another database of the server is refused, and stays usable", async ({ client, store }) => {
  const { query } = await store.driver();
  await query(`create database ${store.schema}`);
  store.onClose(() => query(`drop database ${store.schema} with (force)`));
  const url = store.url.replace(/\w+(?=\?)/, store.schema);
  const bare = await store.connect({}, `${url}_unrelated`);
  const refusal = await errorOf(bare.transaction((tx) => client.enqueue("q", 1, { tx })));
  expect(refusal.message).toContain("lacks the queue's tables");
  const other = await store.connect({}, url);
  await client.subscribe("t", "q");
  await other.transaction(async (tx) => {
    for (const call of [() => client.enqueue("q", 1, { tx }), () => client.publish("t", 1, { tx })])
      expect(await errorOf(call)).toMatchObject({
        code: "INVALID_TRANSACTION",
        message: expect.stringContaining("another database"),
      });
    await other.enqueue("q", "its own", { tx });
  });
  expect([(await client.stats("q")).ready, (await other.stats("q")).ready]).toEqual([0, 1]);
});
