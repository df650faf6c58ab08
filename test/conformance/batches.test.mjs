import { defineQueue, PermanentError } from "aftercommit";
import { z } from "zod";
import {
  aborted,
  bulk,
  deferred,
  errorOf,
  events,
  expect,
  payloads,
  range,
  sqlTest,
  test,
  untilStats,
} from "../support/test.mjs";

const K = { orderKey: "k" };
const slow = defineQueue("q", { retry: { backoff: "1h" } });

/** Each job's state and spent attempts. */
async function fates(client, results) {
  const jobs = await Promise.all(results.map(({ id }) => client.jobs.get(id)));
  return jobs.map(({ state, errors }) => `${state} ${errors.length}`);
}

test("a call takes up to `size` jobs of one tenant, in order", async ({ client }) => {
  await client.enqueueMany("q", [...bulk(7), ...bulk(2, { tenant: "a" })]);
  const calls = [];
  client.workBatch("q", ({ tenant, jobs }) => calls.push([tenant, payloads(jobs)]), { size: 3 });
  await untilStats(client, "q", { done: 9 });
  expect(calls).toEqual([
    [undefined, [0, 1, 2]],
    [undefined, [3, 4, 5]],
    [undefined, [6]],
    ["a", [0, 1]],
  ]);
});

test.for([
  ["a field", "shop"],
  ["a function", (job) => job.payload.shop],
])("jobs are grouped by %s", async ([, groupBy], { client }) => {
  const shops = [1, "1", 1, undefined, { a: 1 }, { a: 1 }];
  await client.enqueueMany(
    "q",
    shops.map((shop, n) => ({ payload: { shop, n } })),
  );
  const calls = [];
  client.workBatch("q", ({ group, jobs }) => calls.push([group, jobs.map((job) => job.payload.n)]), { groupBy });
  await untilStats(client, "q", { done: 6 });
  expect(calls).toEqual([
    [1, [0, 2]],
    ["1", [1]],
    [undefined, [3]],
    [{ a: 1 }, [4, 5]],
  ]);
});

test("a job that the schema or groupBy refuses fails alone", async ({ client }) => {
  const results = await client.enqueueMany(
    "q",
    ["1", 2, "bad", "3"].map((payload) => ({ payload })),
  );
  const groupBy = ({ payload }) => (payload === "bad" ? JSON.parse(payload) : undefined);
  const calls = [];
  const queue = defineQueue("q", { schema: z.string().transform(Number), retry: { backoff: "1h" } });
  client.workBatch(queue, ({ jobs }) => calls.push(payloads(jobs)), { groupBy });
  await expect.poll(() => fates(client, results)).toEqual(["done 0", "dead 1", "scheduled 1", "done 0"]);
  expect(calls).toEqual([[1, 3]]);
});

test("buckets gather the jobs of a span, and run when it has ended", async ({ client, store }) => {
  store.freeze("2030-01-01T00:00:10Z");
  const calls = [];
  client.workBatch("q", ({ bucket, jobs }) => calls.push([bucket.toISOString(), payloads(jobs)]), { bucket: "1m" });
  for (const n of range(3)) {
    await client.enqueue("q", n);
    await untilStats(client, "q", { scheduled: n + 1 });
    store.advance(n < 2 ? 20_000 : 15_000);
  }
  await client.enqueue("q", "next");
  await untilStats(client, "q", { done: 3, scheduled: 1 });
  expect(calls).toEqual([["2030-01-01T00:00:00.000Z", [0, 1, 2]]]);
});

test.for([
  ["returns", "done 0"],
  ["throws", "scheduled 1"],
])("each job has its own outcome, and the rest follow a handler that %s", async ([ending, rest], { client }) => {
  const results = await client.enqueueMany(slow, bulk(5));
  let kept;
  client.workBatch(slow, ({ jobs }) => {
    kept = jobs;
    jobs[0].done({ sent: true });
    jobs[1].fail(new Error("later"));
    jobs[2].fail(new PermanentError("never"));
    jobs[3].snooze("1h");
    if (ending === "throws") throw new Error("broke");
  });
  await expect.poll(() => fates(client, results)).toEqual(["done 0", "scheduled 1", "dead 1", "scheduled 0", rest]);
  expect(await client.jobs.wait(results[0].id)).toEqual({ sent: true });
  expect((await errorOf(() => kept[4].fail(new Error("too late")))).code).toBe("TRANSACTION_FINISHED");
});

sqlTest("one transaction commits the writes and every job's outcome", async ({ client, store }) => {
  const effects = await store.effects();
  const results = await client.enqueueMany(slow, bulk(3));
  const committed = deferred();
  client.workBatch(slow, async (batch) => {
    await batch.transaction(async (tx) => {
      for (const job of batch.jobs)
        await (job.payload === 1 ? job.fail(new Error("later")) : effects.add(tx, job.payload));
    });
    committed.resolve(await fates(client, results));
    throw new Error("after the commit");
  });
  expect(await committed.promise).toEqual(["done 0", "scheduled 1", "done 0"]);
  await client.close();
  expect(await effects.all()).toEqual(["0", "2"]);
  expect(await fates(await store.connect(), results)).toEqual(await committed.promise);
});

sqlTest("a transaction that rolls back leaves no job done", async ({ client, store }) => {
  const effects = await store.effects();
  const results = await client.enqueueMany(slow, bulk(2));
  client.workBatch(slow, (batch) =>
    batch.transaction(async (tx) => {
      await effects.add(tx, 0);
      batch.jobs[0].done();
      throw new Error("undo");
    }),
  );
  await expect.poll(() => fates(client, results)).toEqual(["scheduled 1", "scheduled 1"]);
  expect(await effects.all()).toEqual([]);
});

test.for(["heeds", "ignores"])(
  "a cancelled job voids a batch that %s its signal, and the others run again",
  async (manner, { client, store }) => {
    const effects = await store.effects();
    const operator = await store.connect({ wakeups: manner === "heeds" });
    const results = await client.enqueueMany(slow, bulk(3));
    client.workBatch(slow, async (batch) => {
      if (batch.jobs.length === 3) await operator.jobs.cancel(results[1].id);
      if (batch.jobs.length === 3 && manner === "heeds") throw await aborted(batch.signal);
      if (!effects) return;
      await batch.transaction(async (tx) => {
        for (const job of batch.jobs) await effects.add(tx, job.payload);
      });
    });
    await expect.poll(() => fates(client, results)).toEqual(["done 0", "cancelled 0", "done 0"]);
    if (effects) expect(await effects.all()).toEqual(["0", "2"]);
  },
);

test("a timeout fails, and a stop hands back, the jobs that are not done", async ({ client }) => {
  const handler = async (batch) => {
    batch.jobs[0].done();
    await batch.progress("half");
    await aborted(batch.signal);
  };
  const timed = defineQueue("timed", { timeout: 50, retry: { backoff: "1h" } });
  const [late, stopped] = [await client.enqueueMany(timed, bulk(2)), await client.enqueueMany(slow, bulk(2))];
  client.workBatch(timed, handler);
  const worker = client.workBatch(slow, handler);
  await expect.poll(() => fates(client, late)).toEqual(["done 0", "scheduled 1"]);
  await expect.poll(() => client.jobs.get(stopped[1].id)).toMatchObject({ progress: "half" });
  expect(await worker.stop({ grace: 0 })).toEqual({ released: [stopped[1].id], unreleased: [] });
  expect(await fates(client, stopped)).toEqual(["done 0", "ready 0"]);
});

test("without `runs`, a call has one job of each order key", async ({ client }) => {
  await client.enqueueMany("q", [...bulk(2, K), ...bulk(2, { orderKey: "l" })]);
  const calls = [];
  client.workBatch("q", ({ jobs }) => calls.push(jobs.map((job) => job.orderKey + job.payload)));
  await untilStats(client, "q", { done: 4 });
  expect(calls).toEqual([
    ["k0", "l0"],
    ["k1", "l1"],
  ]);
});

test.for(["with", "without"])(
  "a run %s a transaction ends at a failure, and goes on from there",
  async (manner, { client, store, skip }) => {
    if (manner === "with" && store.isRedis) skip("Redis has no transactions.");
    const effects = await store.effects();
    const results = await client.enqueueMany(slow, bulk(6, K));
    const calls = [];
    const workOn = async (jobs, tx) => {
      calls.push(payloads(jobs));
      for (const job of jobs) {
        if (job.payload === 2 && job.attempt === 1) job.fail(new Error("once"));
        if (tx) await effects.add(tx, job.payload);
      }
    };
    const handler = ({ jobs, transaction }) =>
      manner === "with" ? transaction((tx) => workOn(jobs, tx)) : workOn(jobs);
    client.workBatch(slow, handler, { runs: true, size: 4 });
    await expect
      .poll(() => fates(client, results))
      .toEqual(["done 0", "done 0", "scheduled 1", ...Array(3).fill("blocked 0")]);
    await client.jobs.runNow(results[2].id);
    await untilStats(client, "q", { done: 6 });
    expect(calls).toEqual([[0, 1, 2, 3], [2], [3, 4, 5]]);
    if (manner === "with") expect(await effects.all()).toEqual(range(6).map(String));
  },
);

test("when a run's handler throws, only the first job that is not done fails", async ({ client }) => {
  const results = await client.enqueueMany(slow, bulk(3, K));
  const handler = ({ jobs }) => {
    jobs[0].done();
    throw new PermanentError("never");
  };
  client.workBatch(slow, handler, { runs: true });
  await events(client, "released");
  await expect.poll(() => fates(client, results)).toEqual(["done 0", "dead 1", "blocked 0"]);
});

sqlTest("when a run's transaction fails, the job that it had reached takes the blame", async ({ client, store }) => {
  const effects = await store.effects();
  const queue = defineQueue("q", { retry: { attempts: 1 } });
  const results = await client.enqueueMany(queue, bulk(4, K));
  const write = async (jobs, tx) => {
    for (const job of jobs) {
      if (job.payload === 2) throw new Error("poison");
      await effects.add(tx, job.payload);
      job.done();
    }
  };
  client.workBatch(queue, (batch) => batch.transaction((tx) => write(batch.jobs, tx)), { runs: true });
  await expect.poll(() => fates(client, results)).toEqual(["done 0", "done 0", "dead 1", "blocked 0"]);
  expect(await effects.all()).toEqual(["0", "1"]);
});

sqlTest.for(["swallows the end of its run", "fails a job after a later one is done"])(
  "nothing commits out of order if a handler %s",
  async (misuse, { client, store }) => {
    const effects = await store.effects();
    const results = await client.enqueueMany(slow, bulk(3, K));
    const swallows = misuse.startsWith("swallows");
    const write = async (jobs, tx) => {
      for (const job of jobs) {
        if (job.payload === 1 && swallows) await errorOf(() => job.fail(new Error("no")));
        else await effects.add(tx, job.payload);
        if (job.payload !== 1 && !swallows) job.done();
      }
      if (!swallows) jobs[1]?.fail(new Error("no"));
    };
    client.workBatch(slow, (batch) => batch.transaction((tx) => write(batch.jobs, tx)), { runs: true });
    await expect.poll(() => fates(client, results)).toEqual(["done 0", "scheduled 1", "blocked 0"]);
    expect(await effects.all()).toEqual(["0"]);
  },
);

test("a worker whose groups are small learns to claim fewer jobs", async ({ client }) => {
  await client.enqueueMany("q", bulk(2000));
  const worker = client.workBatch("q", (batch) => aborted(batch.signal), {
    groupBy: (job) => job.id,
    size: 20,
    concurrency: 50,
  });
  await events(client, "released", 950);
  await Promise.all([events(client, "started", 40), client.jobs.cancel({ queue: "q", state: "running" })]);
  expect((await worker.stop({ grace: 0 })).released.length).toBeLessThan(150);
});

test("a run stops where the group changes", async ({ client }) => {
  await client.enqueueMany(
    "q",
    [..."aabba"].map((shop, n) => ({ payload: { shop, n }, ...K })),
  );
  const calls = [];
  client.workBatch("q", ({ jobs }) => calls.push(jobs.map((job) => job.payload.n)), { runs: true, groupBy: "shop" });
  await untilStats(client, "q", { done: 5 });
  expect(calls).toEqual([[0, 1], [2, 3], [4]]);
});
