import { setImmediate as nextTurn } from "node:timers/promises";
import { defineQueue, PermanentError } from "aftercommit";
import {
  bulk,
  deferred,
  errorOf,
  events,
  expect,
  gauge,
  next,
  payloads,
  range,
  sqlTest,
  take,
  test,
  untilStats,
} from "../support/test.mjs";

const K = { orderKey: "k" };
const kill = (delivery) => delivery.nack({ error: new PermanentError("for good") });

test("a retry lets no later job overtake, while other keys go on", async ({ client, store }) => {
  const queue = defineQueue("q", { retry: { backoff: "1h" } });
  await client.enqueueMany(queue, [...bulk(3, K), { payload: "other", orderKey: "l" }]);
  const runs = [];
  client.work(queue, ({ payload, attempt }) => {
    runs.push(payload);
    if (payload === 0 && attempt === 1) throw new Error("once");
  });
  await untilStats(client, queue, { scheduled: 1, blocked: 2, done: 1 });
  store.advance(3_600_000);
  await untilStats(client, queue, { done: 4 });
  expect(runs).toEqual([0, "other", 0, 1, 2]);
});

test("a postponed job keeps its place on its key", async ({ client, store }) => {
  const jobs = await client.enqueueMany("q", [{ payload: 0, ...K }, { payload: 1, ...K }, { payload: 2 }]);
  const ids = jobs.map(({ id }) => id);
  expect([
    await client.jobs.postpone({ queue: "q", state: "ready" }, "1h"),
    await client.jobs.postpone(ids[1], "2h"),
  ]).toEqual([2, 1]);
  expect(await client.stats("q")).toMatchObject({ scheduled: 2, blocked: 1, ready: 0 });
  store.advance(3_600_000);
  await client.queues.sweep("q");
  expect([await take(client, "q"), await take(client, "q")]).toEqual([[0, 2], []]);
  expect(await client.jobs.postpone(ids[0], "1h")).toBe(0);
  store.advance(3_600_000);
  expect(await take(client, "q", { wait: "20s" })).toEqual([1]);
});

test("neither a priority nor an earlier due time jumps a key's line", async ({ client, store }) => {
  const [, , last] = await client.enqueueMany("q", [
    { payload: 0, ...K, delay: "1h" },
    { payload: 1, ...K, priority: 9 },
    { payload: 2, ...K, delay: "9h" },
  ]);
  expect(await take(client, "q")).toEqual([]);
  expect(await client.jobs.runNow(last.id)).toBe(1);
  expect(await take(client, "q")).toEqual([]);
  store.advance(3_600_000);
  for (const payload of range(3)) expect(await take(client, "q", { wait: "20s" })).toEqual([payload]);
});

test.for([
  ["retry", [0, 1, 2]],
  ["skip", [1, 2]],
  ["delete", [1, 2]],
])("a dead job blocks its key, and is listed, until a %s", async ([action, expected], { client }) => {
  const [{ id }] = await client.enqueueMany("q", bulk(2, K));
  await kill((await client.receive("q"))[0]);
  await client.enqueue("q", 2, K);
  expect(await take(client, "q")).toEqual([]);
  expect(await client.jobs.get(id)).toMatchObject({ state: "dead", orderKey: "k", blocksKey: true });
  expect((await client.queues.blockedKeys("q")).keys).toEqual([{ key: "k", head: { id, state: "dead" }, blocked: 2 }]);

  expect(await client.jobs[action](id)).toBe(1);
  for (const payload of expected) expect(await take(client, "q")).toEqual([payload]);
  expect((await client.queues.blockedKeys("q")).keys).toEqual([]);
});

test("a skipped dead job that is retried waits for the job that has gone ahead", async ({ client }) => {
  const queue = defineQueue("q", { order: { dead: "skip" } });
  const [{ id }] = await client.enqueueMany(queue, bulk(3, K));
  await kill((await client.receive(queue))[0]);
  const [second] = await client.receive(queue);
  await client.jobs.retry(id);
  expect([second.payload, await take(client, queue)]).toEqual([1, []]);
  await second.ack();
  expect([await take(client, queue), await take(client, queue)]).toEqual([[0], [2]]);
});

test("cancelling a long line starts none of it, and retrying it keeps its order", async ({ client }) => {
  await client.enqueueMany("q", [{ payload: -1, ...K, delay: "1h" }, ...bulk(2500, K)]);
  const ran = [];
  client.workBatch("q", ({ jobs }) => ran.push(...payloads(jobs)), { runs: true, size: 1000 });
  expect([await client.jobs.cancel({ queue: "q" }), ran]).toEqual([2501, []]);
  await client.jobs.retry({ queue: "q", state: "cancelled" });
  await untilStats(client, "q", { done: 2501 });
  expect(ran).toEqual([-1, ...range(2500)]);
});

test("a retried job goes before a later one that has not started", async ({ client }) => {
  const [{ id }] = await client.enqueueMany("q", bulk(2, K));
  await client.jobs.cancel(id);
  await client.jobs.retry(id);
  expect([await take(client, "q"), await take(client, "q")]).toEqual([[0], [1]]);
});

test("a dead job that blocks outlasts its retention", async ({ client, store }) => {
  const queue = defineQueue("q", { retention: "none" });
  const kept = defineQueue("kept", { retention: "1h" });
  await client.enqueueMany(queue, bulk(2, K));
  await client.enqueueMany(kept, [{ payload: 0, ...K }, { payload: 1 }]);
  for (const one of [queue, kept]) await Promise.all((await client.receive(one, { max: 9 })).map(kill));
  store.advance(2 * 3_600_000);
  (await store.connect({ clock: store.clock })).work("other", () => {});
  await untilStats(client, kept, { dead: 1 });
  await untilStats(client, queue, { dead: 1, blocked: 1 });
});

test("an expired job blocks nothing, and one that expires in line does not run", async ({ client, store }) => {
  await client.enqueueMany("q", [...bulk(2, { ...K, expiresIn: "1m" }), { payload: "lasting", ...K }]);
  store.advance(60_000);
  client.work("q", () => {});
  expect((await next(client, "started")).job.payload).toBe("lasting");
  await untilStats(client, "q", { dead: 2, done: 1 });
});

test("blocked keys are listed in pages", async ({ client }) => {
  const keys = range(700).map((n) => `key ${String(n).padStart(3, "0")} '😀`);
  const isBlocked = (_, n) => n % 100 === 0;
  await client.enqueueMany(
    "q",
    [...keys, ...keys.filter(isBlocked)].map((orderKey) => ({ payload: 0, orderKey })),
  );
  await client.receive("q");
  const first = await client.queues.blockedKeys("q", { limit: 6 });
  const second = await client.queues.blockedKeys("q", { cursor: first.cursor });
  expect([...first.keys, ...second.keys].map(({ key }) => key)).toEqual(keys.filter(isBlocked));
  expect([first.keys[0].head.state, first.keys.length, second.cursor]).toEqual(["running", 6, undefined]);
  expect((await client.jobs.list("q", { orderKey: keys[0] })).jobs).toHaveLength(2);
});

test("workers that prefetch run one job of a key at a time", async ({ client, store }) => {
  const running = gauge();
  const order = [];
  for (const _ of range(3)) {
    const handler = (job) => job.orderKey && running.run(() => order.push(job.payload) && nextTurn());
    (await store.connect()).work("q", handler, { concurrency: 50 });
  }
  // Quick jobs teach the workers to claim ahead.
  await client.enqueueMany("q", [...bulk(3000), ...bulk(12, K), ...bulk(1000)]);
  await untilStats(client, "q", { done: 4012 });
  expect([running.most, order]).toEqual([1, range(12)]);
});

test("a receiver can take a run of a key, and what follows a failure waits for its retry", async ({ client }) => {
  // The ids of the run pass from one digit to two.
  await client.enqueueMany("other", bulk(7));
  await client.enqueueMany("q", [...bulk(4, K), { payload: "late", ...K, delay: "1h" }, { payload: "last", ...K }]);
  const run = await client.receive("q", { max: 10, runs: true });
  expect([payloads(run), await take(client, "q", { runs: true })]).toEqual([range(4), []]);
  await run[0].ack();
  await run[2].nack({ delay: 0 });
  await run[1].nack({ delay: 0 });
  expect(await take(client, "q", { runs: true })).toEqual([]);
  await run[3].nack({ delay: 0 });
  expect(await take(client, "q", { runs: true })).toEqual([1, 2, 3]);
});

const ENDINGS = {
  "is done": (_, delivery) => delivery.ack(),
  "is cancelled": (client, { id }) => client.jobs.cancel(id),
  "is deleted": (client, { id }) => client.jobs.delete(id),
};
const INTERLEAVINGS = Object.keys(ENDINGS).flatMap((ending) =>
  ["begin", "enqueue", "commit", "end"].map((step) => [ending, step]),
);

sqlTest(
  "no wake-up is lost, however a key's job ends around the transaction that adds the next",
  async ({ client, store }) => {
    const { handle, query } = await store.driver();
    const levels = store.isSqlite ? ["serializable"] : ["read committed", "repeatable read"];
    for (const [[ending, before], level] of INTERLEAVINGS.flatMap((one) => levels.map((level) => [one, level]))) {
      const name = `${ending} before ${before}, ${level}`;
      await client.enqueue(name, "A", K);
      const [first] = await client.receive(name);
      let ended;
      const steps = {
        begin: () => query(store.begin(level)).then(() => query("select count(*) from {queue.job}")),
        enqueue: () => client.enqueue(name, "B", { ...K, tx: handle }),
        commit: () => query("commit"),
        end: () => ended,
      };
      for (const [step, run] of Object.entries(steps)) {
        if (step === before) ended = ENDINGS[ending](client, first);
        // SQLite has one writer, so there the ending waits for an open transaction.
        if (!store.isSqlite || step === "begin") await ended;
        await run();
      }
      expect([name, await take(client, name)]).toEqual([name, ["B"]]);
    }
  },
);

sqlTest.for(["commits", "rolls back"])(
  "a job added while job.transaction %s starts in its turn",
  async (ending, { client, store }) => {
    const [inside, release] = [deferred(), deferred()];
    const queue = defineQueue("q", { retry: { backoff: 0 } });
    await client.enqueue(queue, "A", K);
    const started = events(client, "started", ending === "commits" ? 3 : 4);
    client.work(queue, (job) =>
      job.transaction(async (tx) => {
        if (job.payload !== "A") return;
        inside.resolve();
        await release.promise;
        if (ending === "rolls back" && job.attempt === 1) throw new Error("undo");
        await client.enqueue(queue, "from A", { ...K, tx });
      }),
    );
    await inside.promise;
    const added = (await store.connect()).enqueue("q", "B", K);
    if (!store.isSqlite) await added;
    release.resolve();
    const order = payloads((await started).map(({ job }) => job));
    expect(order.slice(0, -2)).toEqual(ending === "commits" ? ["A"] : ["A", "A"]);
    expect(order.slice(-2).sort()).toEqual(["B", "from A"]);
    await untilStats(client, queue, { done: 3 });
  },
);

sqlTest("a job that is rolled back holds no key", async ({ client }) => {
  const undo = (tx) => client.enqueue("q", "undone", { ...K, tx }).then(() => Promise.reject(new Error("undo")));
  await errorOf(client.transaction(undo));
  await client.transaction((tx) => client.enqueue("q", "kept", { ...K, tx }));
  expect(await take(client, "q")).toEqual(["kept"]);
});

sqlTest.for(["commit", "rollback"])(
  "a key's next job starts after the %s of a transaction that was replacing it",
  async (ending, { client, store, skip }) => {
    if (store.isSqlite) skip("Nothing else happens while a transaction is open.");
    const options = { ...K, dedup: { key: "d", mode: "replace" } };
    await client.enqueueMany("q", [
      { payload: "A", ...K },
      { payload: "old", ...options },
    ]);
    const [first] = await client.receive("q");
    const { handle, query } = await store.driver();
    await query("begin");
    await client.enqueue("q", "new", { ...options, tx: handle });
    await first.ack();
    expect(await take(client, "q")).toEqual([]);
    await query(ending);
    expect(await take(client, "q")).toEqual([ending === "commit" ? "new" : "old"]);
  },
);

sqlTest("a retried job goes before a later one that an open transaction is replacing", async ({ client, store }) => {
  const dedup = { key: "d", mode: "replace" };
  const [{ id }] = await client.enqueueMany("q", [
    { payload: "first", ...K },
    { payload: "second", ...K, dedup },
  ]);
  await client.jobs.cancel(id);
  const [replaced, ending] = [deferred(), deferred()];
  const open = client.transaction(async (tx) => {
    replaced.resolve(await client.enqueue("q", "replaced", { ...K, dedup, tx }));
    await ending.promise;
  });
  expect((await replaced.promise).outcome).toBe("replaced");
  const retried = client.jobs.retry(id);
  await store.untilLockWait();
  ending.resolve();
  expect(await Promise.all([open, retried])).toEqual([undefined, 1]);
  expect([await take(client, "q"), await take(client, "q")]).toEqual([["first"], ["replaced"]]);
});
