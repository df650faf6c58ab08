import { defineQueue, PermanentError } from "aftercommit";
import { z } from "zod";
import {
  bulk,
  deferred,
  errorOf,
  expect,
  NO_JOBS,
  next,
  range,
  seeded,
  sqlTest,
  take,
  test,
  untilStats,
} from "../support/test.mjs";

const ids = (results) => results.map(({ id }) => id);
const kill = (delivery) => delivery.nack({ error: new PermanentError("no stock") });
const stateOf = async (client, id) => (await client.jobs.get(id))?.state;

test("a job waits for parents in other queues, and reads their results in order", async ({ client, store }) => {
  const a = await client.enqueue("a", 1);
  const b = await client.enqueue("b", 2);
  const child = await client.enqueue("c", 0, { after: [b.id, a.id, b.id] });
  client.work("c", async (job) => (await job.parents()).map(({ queue, state, result }) => [queue, state, result]));
  await (await client.receive("a"))[0].ack({ total: 10 });
  expect(await client.jobs.explain(child.id)).toMatchObject({
    state: "blocked",
    reasons: [{ kind: "parent", parent: { id: b.id, state: "ready" }, count: 1 }],
  });
  client.work("b", (job) => store.transact(job, () => "paid"));
  expect(await client.jobs.wait(child.id)).toEqual([
    ["b", "done", "paid"],
    ["a", "done", { total: 10 }],
  ]);
});

test("of three parents one succeeds, one fails for good and one is deleted, and each policy resolves it", async ({
  client,
}) => {
  const after = ids(await client.enqueueMany("parts", bulk(3)));
  const strict = await client.enqueue(defineQueue("whole", { deadLetter: "failed" }), "strict", { after });
  const lenient = await client.enqueue("whole", "lenient", { after, ifParentFails: "run" });
  const grandchild = await client.enqueue("whole", "grandchild", { after: [strict.id] });
  const ran = [];
  client.work(
    "whole",
    (job) =>
      ran.push(job.payload) && job.parents().then((all) => all.map((one) => [one.state, one.error?.message ?? null])),
  );
  const [good, bad] = await client.receive("parts", { max: 2 });
  await good.ack();
  await kill(bad);
  expect(await client.jobs.batchProgress(strict.id)).toEqual({ total: 3, done: 1, failed: 1, unfinished: 1 });
  await client.jobs.delete(after[2]);

  expect(await client.jobs.wait(lenient.id)).toEqual([
    ["done", null],
    ["dead", "no stock"],
    ["deleted", null],
  ]);
  expect((await errorOf(client.jobs.wait(strict.id))).cause).toMatchObject({
    code: "PARENT_FAILED",
    message: expect.stringMatching(/job \d+, which .*, and 1 more/),
  });
  expect((await errorOf(client.jobs.wait(grandchild.id))).cause.message).toContain(`job ${strict.id}, which is dead`);
  expect(await client.jobs.get(strict.id)).toMatchObject({ attempt: 0, expiresAt: undefined });
  expect([ran, await take(client, "failed")]).toEqual([["lenient"], ["strict", "grandchild"]]);
});

test("a retry of parent and child makes the child wait again", async ({ client }) => {
  const { first, second } = await client.enqueueWorkflow({
    second: { queue: "b", payload: 2, after: ["first"] },
    first: { queue: "a", payload: 1 },
  });
  await client.jobs.cancel(first.id);
  expect((await client.jobs.explain(second.id)).reasons[0].message).toContain("which is cancelled. A consumer");
  client.work("b", () => "ran");
  await next(client, "dead");

  const died = next(client, "dead");
  await client.jobs.retry(second.id);
  expect((await died).error.code).toBe("PARENT_FAILED");
  await client.jobs.retry([second.id, first.id]);
  expect(await stateOf(client, second.id)).toBe("blocked");
  await take(client, "a");
  expect(await client.jobs.wait(second.id)).toBe("ran");
});

test("a parent that is retried before the others end counts by its new outcome", async ({ client }) => {
  const after = ids(await client.enqueueMany("a", bulk(2)));
  await client.enqueue("b", "child", { after });
  const [slow, failing] = await client.receive("a", { max: 2 });
  await kill(failing);
  expect(await take(client, "b")).toEqual([]);
  await client.jobs.retry(failing.id);
  await slow.ack();
  expect(await take(client, "b")).toEqual([]);
  await take(client, "a");
  expect(await take(client, "b")).toEqual(["child"]);
});

test("a parent that has ended already frees its child, after the child's own delay", async ({ client, store }) => {
  const { id } = await client.enqueue("a", 1);
  await take(client, "a");
  await client.enqueue("b", "now", { after: [id] });
  await client.enqueue("b", "later", { after: [id], delay: "1h" });
  expect(await take(client, "b")).toEqual(["now"]);
  store.advance(3_600_000);
  expect(await take(client, "b")).toEqual(["later"]);
});

test("neither runNow, a free order key, a run nor a replacement starts a child early", async ({ client }) => {
  const { id } = await client.enqueue("a", 1);
  await client.enqueue("b", "head", { orderKey: "k" });
  const child = await client.enqueue("b", "child", { after: [id], orderKey: "k", delay: "1h", dedup: { key: "d" } });
  await client.enqueue("b", "follower", { orderKey: "k" });
  const twin = await client.enqueue("b", "twin", { after: [id], dedup: { key: "d" } });
  expect(twin).toEqual({ id: child.id, outcome: "duplicate" });
  await client.enqueue("b", "replacement", { orderKey: "k", dedup: { key: "d", mode: "replace" } });
  expect(await client.jobs.runNow(child.id)).toBe(1);
  expect(await take(client, "b", { runs: true })).toEqual(["head"]);
  expect(await take(client, "b")).toEqual([]);
  await take(client, "a");
  expect(await take(client, "b", { runs: true })).toEqual(["child", "follower", "replacement"]);
});

test("a result outlasts its job's retention and deletion, and goes with the last child", async ({ client, store }) => {
  const fleeting = defineQueue("a", { retention: "none" });
  const { kept, purged, child } = await client.enqueueWorkflow({
    kept: { queue: fleeting, payload: 1 },
    purged: { queue: "p", payload: 2 },
    child: { queue: "b", payload: 0, after: ["kept", "purged"] },
  });
  await client.enqueue(fleeting, 3);
  for (const delivery of await client.receive(fleeting, { max: 2 })) await delivery.ack(`from ${delivery.payload}`);
  await (await client.receive("p"))[0].ack("from 2");
  await client.jobs.delete(purged.id);
  await untilStats(client, "a", {});
  expect(await client.jobs.parents(child.id)).toMatchObject([
    { id: kept.id, queue: "a", state: "done", result: "from 1" },
    { id: purged.id, queue: "p", state: "done", result: "from 2" },
  ]);

  const last = defineQueue("b", { retention: "none" });
  const other = await store.connect({ clock: store.clock });
  other.work(last, () => {});
  await next(other, "done");
  const { query } = store.isRedis ? {} : await store.driver();
  const links =
    "select id from {queue.remains} union all select child from {queue.dependency} union all select job_id from {queue.job_note}";
  const keys = async () =>
    (await store.keys()).filter(({ name }) => !/^(schema|sequence|record|stamps|lapses|floors|receipts)/.test(name));
  const left = store.isRedis ? async () => (await keys()).map(({ name }) => name) : () => query(links);
  await other.receive("wakes the pruner");
  await expect.poll(left).toEqual([]);
  expect(await client.stats("b")).toEqual(NO_JOBS);
});

test("an unknown parent, a cycle or a bad job is refused before anything is written", async ({ client, store }) => {
  const typed = defineQueue("q", { schema: z.number() });
  const job = (...after) => ({ queue: "q", payload: 1, after });
  const { id } = await client.enqueue("other", 1);
  await store.transact(client, async (tx) => {
    const many = (after) => client.enqueueMany("q", [...bulk(2500), { payload: 1, after }], { tx });
    const flow = (jobs) => client.enqueueWorkflow(jobs, { tx });
    for (const [call, message] of [
      [() => many([id, "999999"]), 'after names job "999999", and there is none'],
      [() => many(["1; drop"]), "there is none"],
      [() => many([1]), "after[0] must be a job's id"],
      [() => many(id), "a list of job ids"],
      [() => many(range(100_001).map(String)), "100000 others at most"],
      [
        () => client.enqueue("q", 1, { after: [id], dedup: { key: "k", mode: "replace" }, tx }),
        '"ignore" for a job with parents',
      ],
      [
        () => flow({ a: job(), b: job("a", "d"), c: job("b"), d: job("c") }),
        '"b" waits for "d" waits for "c" waits for "b"',
      ],
      [() => flow({ a: job("a") }), "has a cycle"],
      [() => flow({ charge: job(), ship: job("chrage") }), 'Did you mean "charge"?'],
      [() => flow({ a: job(), b: { queue: typed, payload: "x" } }), "jobs.b: payload"],
      [
        () => client.enqueueBatch("q", bulk(2), { completion: { queue: typed, payload: "x" }, tx }),
        "completion: payload",
      ],
    ]) {
      expect((await errorOf(call)).message).toContain(message);
    }
  });
  expect(await client.stats("q")).toEqual(NO_JOBS);
});

sqlTest("a parent and its child can share a transaction of the driver's own", async ({ client, store }) => {
  const { handle, query } = await store.driver();
  for (const ending of ["rollback", "commit"]) {
    await query("begin");
    const { id } = await client.enqueue("a", ending, { tx: handle });
    await client.enqueue("b", ending, { tx: handle, after: [id] });
    await query(ending);
  }
  expect([await take(client, "b"), await take(client, "a"), await take(client, "b")]).toEqual([
    [],
    ["commit"],
    ["commit"],
  ]);
});

sqlTest.for(["read committed", "repeatable read"])(
  "a child in an open transaction holds no parent up, and starts whichever commits first (%s)",
  async (isolation, { client, store, skip }) => {
    if (store.isSqlite) skip("One writer leaves no such interleaving.");
    const { handle, query } = await store.driver();
    const enqueueChild = async (parent) => {
      await query("begin");
      await client.enqueue("b", parent.id, { tx: handle, after: [parent.id] });
    };
    const first = await client.enqueue("a", 1);
    await enqueueChild(first);
    await take(client, "a");
    await query("commit");
    expect(await take(client, "b")).toEqual([first.id]);

    // The parent's transaction has its snapshot before the child exists, and ends after it was looked at.
    const second = await client.enqueue(defineQueue("a", { retry: { backoff: 0 } }), 2);
    const [begun, linked] = [deferred(), deferred()];
    client.work("a", (job) =>
      job.transaction(async (tx) => {
        // MySQL's level is the server's, which is repeatable read.
        if (store.isPostgres) await tx.query(`set transaction isolation level ${isolation}`);
        await tx.query(store.sql("select count(*) from {queue.dependency}"));
        begun.resolve();
        await linked.promise;
      }),
    );
    await begun.promise;
    await enqueueChild(second);
    await query("commit");
    expect(await take(client, "b")).toEqual([]);
    linked.resolve();
    expect(await take(client, "b", { wait: "20s" })).toEqual([second.id]);
  },
);

sqlTest(
  "a child is not lost while its parent's end is written and not yet committed",
  async ({ client, store, skip }) => {
    if (store.isSqlite) skip("One writer leaves no such interleaving.");
    const { id } = await client.enqueue("a", 1);
    await client.receive("a");
    const { query } = await store.driver();
    await query("begin");
    await query(
      store.isMysql
        ? `update {queue.job} set state = 4 where id = ${id}`
        : `call {queue.finish}(null, array[${id}::bigint], 1, true, null)`,
    );
    await client.enqueue("b", "child", { after: [id] });
    expect(await take(client, "b")).toEqual([]);
    await query("commit");
    expect(await take(client, "b")).toEqual(["child"]);
  },
);

test("a batch has progress, and its completion job runs once, also after failures", async ({ client }) => {
  const completion = { queue: "report", payload: "all" };
  const batch = await client.enqueueBatch("rows", bulk(2500), { completion });
  expect([batch.jobs.length, await client.jobs.batchProgress(batch.id)]).toEqual([
    2500,
    { total: 2500, done: 0, failed: 0, unfinished: 2500 },
  ]);
  client.work("report", async (job) => (await job.parents()).reduce((sum, { result = 0 }) => sum + result, 0));
  client.work("rows", ({ payload }) => (payload === 7 ? Promise.reject(new PermanentError("bad row")) : payload));
  expect(await client.jobs.wait(batch.id)).toBe((2499 * 2500) / 2 - 7);
  expect(await client.jobs.batchProgress(batch.id)).toEqual({ total: 2500, done: 2499, failed: 1, unfinished: 0 });
  expect(await client.jobs.wait((await client.enqueueBatch("rows", [], { completion })).id)).toBe(0);
  expect(await client.jobs.batchProgress("999999")).toBeUndefined();
});

test("one parent frees more children than one step takes", async ({ client }) => {
  const { id } = await client.enqueue("a", 1);
  await client.enqueueMany("b", bulk(2500, { after: [id] }));
  await take(client, "a");
  await untilStats(client, "b", { ready: 2500 });
});

test("in a random graph that grows while several clients work it, each job starts after its parents", async ({
  client,
  store,
}) => {
  const random = seeded(7);
  const ended = new Set();
  const early = [];
  for (const worker of [client, await store.connect(), await store.connect()]) {
    worker.work(["a", "b"], (job) => {
      early.push(...job.payload.filter((parent) => !ended.has(parent)));
      ended.add(job.id);
      if (random(2)) return store.transact(job, () => {});
    });
  }
  const made = [];
  for (const _ of range(120)) {
    const after = range(Math.min(made.length, random(4))).map(() => made.at(-1 - random(Math.min(made.length, 12))));
    const enqueue = (tx) => client.enqueue(random(2) ? "a" : "b", after, { after, tx });
    made.push((await (random(2) ? enqueue() : store.transact(client, enqueue))).id);
  }
  await Promise.all(made.map((id) => client.jobs.wait(id)));
  expect(early).toEqual([]);
});

test.for([undefined, "key"])(
  "a child that no consumer has failed yet runs after its parent's retry (order key: %s)",
  async (orderKey, { client }) => {
    const { parent, child } = await client.enqueueWorkflow({
      parent: { queue: "p", payload: "parent" },
      child: { queue: "q", payload: "child", after: ["parent"], orderKey },
    });
    await client.enqueue("q", "later", { orderKey });
    await client.jobs.cancel(parent.id);
    await client.jobs.retry(parent.id);
    expect(await take(client, "q")).toEqual(orderKey ? [] : ["later"]);
    expect(await take(client, "p")).toEqual(["parent"]);
    const ran = [];
    client.work("q", (job) => void ran.push(job.payload));
    await untilStats(client, "q", { done: 2 });
    expect([ran, (await client.jobs.get(child.id)).errors]).toEqual([orderKey ? ["child", "later"] : ["child"], []]);
  },
);
