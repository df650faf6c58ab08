import { defineQueue, defineTopic, withContext } from "aftercommit";
import { z } from "zod";
import { bulk, errorOf, expect, NO_JOBS, sqlTest, take, test, untilStats } from "../support/test.mjs";

const placed = defineTopic("order.placed", { schema: z.object({ total: z.number() }) });
const queuesOf = ({ jobs }) => jobs.map(({ queue }) => queue);

test("a publisher with none of the subscribers' code reaches each subscription that matches, from its next call", async ({
  client,
  store,
}) => {
  const publisher = await store.connect();
  expect(await publisher.publish(placed, { total: 1 })).toEqual({ jobs: [] });
  await client.subscribe(placed, "mail");
  await client.subscribe("order.*", "audit");
  await client.subscribe("user.*", "crm");
  await client.subscribe(placed, "fraud", { filter: { total: [{ numeric: [">", 100] }] } });
  await client.subscribe("*", "vat", { filter: { region: ["eu"] }, scope: "headers" });
  const publish = (total, headers) =>
    store.transact(publisher, (tx) => publisher.publish(placed, { total }, { headers, tx }));
  expect(queuesOf(await publish(5))).toEqual(["mail", "audit"]);
  expect(queuesOf(await publish(500, { region: "eu" }))).toEqual(["mail", "audit", "fraud", "vat"]);
  expect(await client.receive("vat")).toMatchObject([
    { topic: "order.placed", payload: { total: 500 }, headers: { region: "eu" } },
  ]);

  await client.subscribe(placed, "fraud", { filter: { total: [5] } });
  expect([
    await client.subscriptions.remove("order.*", "audit"),
    await client.subscriptions.remove("order.*", "audit"),
  ]).toEqual([true, false]);
  await client.queues.drop("mail");
  expect(queuesOf(await publisher.publish(placed, { total: 5 }))).toEqual(["fraud"]);
  expect((await publisher.subscriptions.list()).map(({ queue }) => queue)).toEqual(["crm", "fraud", "vat"]);
});

test("subscriptions made at once are all kept, and each has its own retries and dedup keys", async ({
  client,
  store,
}) => {
  const queues = [1, 2, 3].map((attempts) => defineQueue(`q${attempts}`, { retry: { attempts, backoff: 0 } }));
  await Promise.all(queues.map(async (queue) => (await store.connect()).subscribe("t", queue)));
  const { jobs } = await client.publish("t", 1, { dedup: { key: "k" } });
  expect((await client.publish("t", 1, { dedup: { key: "k" } })).jobs).toEqual(
    jobs.map((job) => ({ ...job, outcome: "duplicate" })),
  );
  client.work(queues, (job) => (job.attempt < 3 ? Promise.reject(new Error("not yet")) : 1));
  await Promise.all([
    untilStats(client, "q1", { dead: 1 }),
    untilStats(client, "q2", { dead: 1 }),
    untilStats(client, "q3", { done: 1 }),
  ]);
});

test("publishMany is all or nothing, keeps each queue's order, and answers for each message", async ({ client }) => {
  await client.subscribe(placed, "all");
  await client.subscribe(placed, "some", { filter: { total: [1, 2400] } });
  const messages = bulk(2500).map(({ payload: total }) => ({ payload: { total } }));
  expect(await errorOf(client.publishMany(placed, [...messages, { payload: {} }]))).toMatchObject({
    field: "messages[2500].payload.total",
  });
  expect(await client.stats("all")).toEqual(NO_JOBS);
  const results = await client.publishMany(placed, messages);
  expect([results.length, queuesOf(results[0]), queuesOf(results[2400])]).toEqual([2500, ["all"], ["all", "some"]]);
  expect(await client.jobs.get(results[2400].jobs[1].id)).toMatchObject({ queue: "some", payload: { total: 2400 } });
  expect(await take(client, "all")).toEqual(messages.slice(0, 1000).map(({ payload }) => payload));
});

test("bad input is refused with its cause, also with no subscriber", async ({ client }) => {
  for (const [call, message] of [
    [() => client.publish(placed, { total: "1" }), "payload.total"],
    [() => client.publish("t", new Date()), "JSON cannot hold"],
    [() => client.publish("order.*", 1), 'without "*"'],
    [() => client.publish(defineQueue("q"), 1), "defineTopic"],
    [() => client.enqueue(placed, { total: 1 }), "defineQueue"],
    [() => client.subscribe("t", "q", { filter: { a: 1 } }), "filter.a"],
    [() => client.broadcast("t", 1, { tx: {} }), 'no option "tx"'],
  ]) {
    expect((await errorOf(call)).message).toContain(message);
  }
  expect(await client.subscriptions.list()).toEqual([]);
});

sqlTest(
  "an event published last in a transaction is kept, one in a rolled-back savepoint is not, and a finished handle throws",
  async ({ client, store }) => {
    await Promise.all([client.subscribe("t", "a"), client.subscribe("t", "b")]);
    const { handle, query } = await store.driver();
    await query("begin");
    await query("savepoint inner_work");
    await client.publish("t", "undone", { tx: handle });
    await query("rollback to inner_work");
    await client.publish("t", "from a pre-commit hook", { tx: handle });
    expect(await client.stats("a")).toEqual(NO_JOBS);
    await query("commit");
    const finished = await client.transaction((tx) => tx);
    for (const tx of [handle, finished]) {
      expect(await errorOf(client.publish("t", "late", { tx }))).toMatchObject({ code: "TRANSACTION_FINISHED" });
    }
    await errorOf(
      client.transaction((tx) =>
        client.publish("t", "rolled back", { tx }).then(() => Promise.reject(new Error("no"))),
      ),
    );
    for (const queue of ["a", "b"]) expect(await take(client, queue)).toEqual(["from a pre-commit hook"]);
  },
);

test("a worker that starts after the publisher has gone finds the backlog with no wake-up", async ({ store }) => {
  const publisher = await store.connect();
  await publisher.subscribe("t", "q");
  await publisher.publishMany("t", bulk(3));
  await publisher.close();
  const late = await store.connect({ wakeups: false });
  late.work("q", () => {});
  await untilStats(late, "q", { done: 3 });
});

sqlTest("an event that commits after a later one was consumed is still delivered", async ({ client, store }) => {
  await client.subscribe("t", "q");
  const { handle, query } = await store.driver();
  await query("begin");
  await client.publish("t", "first written", { tx: handle });
  const second = client.publish("t", "second written");
  // SQLite's one writer makes the second wait for the first.
  const early = store.isSqlite ? [] : await second.then(() => take(client, "q"));
  await query("commit");
  await second;
  const delivered = [...early, ...(await take(client, "q"))];
  expect(delivered).toEqual(store.isSqlite ? ["first written", "second written"] : ["second written", "first written"]);
});

test("a synchronous transaction publishes with publishSync", async ({ client, store, skip }) => {
  if (!store.isSqlite) skip("Only SQLite has such transactions.");
  await client.subscribe("t", "q");
  const { handle } = await store.driver();
  const publish = handle.transaction((payload) => {
    const { jobs } = client.publishSync("t", payload, { tx: handle });
    client.enqueueSync("q", "child", { tx: handle, after: [jobs[0].id] });
    if (payload === "undone") throw new Error("no");
  });
  expect(() => publish("undone")).toThrow("no");
  publish("kept");
  expect([await take(client, "q"), await take(client, "q")]).toEqual([["kept"], ["child"]]);
});

test("a broadcast reaches each process that listens, once and in order, and none that listens later", async ({
  client,
  store,
}) => {
  await client.broadcast("cache.users", "before");
  const heard = [[], [], []];
  await client.listen("cache.*", ({ payload }) => heard[0].push(payload));
  await (await store.connect()).listen("cache.users", ({ topic, payload, context }) =>
    heard[1].push([topic, payload, context.user]),
  );
  const stop = await (await store.connect({ wakeups: false })).listen("*", ({ payload }) => heard[2].push(payload));
  const large = "x".repeat(20_000);
  await withContext({ user: "ann" }, () => client.broadcast("cache.users", 1));
  await client.broadcast("cache.orders", large);
  await expect.poll(() => heard).toEqual([[1, large], [["cache.users", 1, "ann"]], [1, large]]);
  stop();
  await client.broadcast("cache.orders", 3);
  await expect.poll(() => heard[0]).toEqual([1, large, 3]);
  expect([heard[2].length, await client.queues.list()]).toEqual([2, []]);
});

test.for([
  ["alone", []],
  ["with a plugin that waits", [{ name: "slow", beforeEnqueue: async () => {} }]],
])(
  "a call stores what it was given, whatever its caller changes before it resolves: %s",
  async ([, plugins], { store }) => {
    const client = await store.connect({ plugins });
    await client.subscribe("t", "q", { filter: { n: [{ numeric: [">", 0] }] } });
    await client.subscribe("t", "q2");
    const slow = defineQueue("q", { schema: z.any().refine(async () => true) });
    const calls = [
      ([{ payload }, second], tx) =>
        Promise.all([payload, second.payload].map((one) => client.publish("t", one, { tx }))),
      (entries, tx) => client.publishMany("t", entries, { tx }),
      (entries, tx) => client.enqueueMany(slow, entries, { tx }),
      ([a, b], tx) => client.enqueueWorkflow({ a: { queue: slow, ...a }, b: { queue: "q", ...b } }, { tx }),
    ];
    for (const call of calls) {
      const change = (tx) => {
        const entries = [{ payload: { n: 1 } }, { payload: { n: 2 } }];
        const sent = call(entries, tx);
        for (const entry of entries.splice(0)) entry.payload.n = 0;
        return sent;
      };
      await change();
      await store.transact(client, change);
      expect((await take(client, "q")).map(({ n }) => n).sort()).toEqual([1, 1, 2, 2]);
    }
    expect((await take(client, "q2")).filter(({ n }) => n > 0)).toHaveLength(8);
  },
);

test("topics that share a queue do not share dedup keys", async ({ client }) => {
  await client.subscribe("order.*", "audit");
  for (const topic of ["order.placed", "order.paid", "order.paid"]) {
    await client.publish(topic, topic, { dedup: { key: "order-1" } });
  }
  expect(await take(client, "audit")).toEqual(["order.placed", "order.paid"]);
});

sqlTest("a finished handle throws even if nobody subscribes", async ({ client }) => {
  const tx = await client.transaction((tx) => tx);
  expect((await errorOf(client.publish("t", 1, { tx }))).code).toBe("TRANSACTION_FINISHED");
});
