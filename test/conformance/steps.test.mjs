import { defineQueue } from "aftercommit";
import { z } from "zod";
import {
  aborted,
  bulk,
  deferred,
  errorOf,
  events,
  expect,
  NO_JOBS,
  next,
  range,
  take,
  test,
  untilStats,
} from "../support/test.mjs";

const quick = defineQueue("q", { retry: { attempts: 2, backoff: 0 } });
const once = defineQueue("q", { retry: { attempts: 1 } });

test("a retry resumes after the last finished step, and so does an operator's", async ({ client }) => {
  const ran = [];
  let failures = 2;
  const { id } = await client.enqueue(quick, 1);
  client.work(quick, async ({ step }) => {
    const charge = await step("charge", () => ran.push("charge") && { id: "ch_1" });
    const both = await Promise.all([step("a", () => void ran.push("a")), step("b", async () => Buffer.from("b"))]);
    await step("ship", () => ran.push("ship") && (failures-- > 0 ? Promise.reject(new Error("no van")) : 1));
    return [charge, both[0] === undefined, String(both[1])];
  });
  await errorOf(client.jobs.wait(id));
  await client.jobs.retry(id);
  expect(await client.jobs.wait(id)).toEqual([{ id: "ch_1" }, true, "b"]);
  expect(ran).toEqual(["charge", "a", "ship", "ship", "ship"]);
  expect((await client.jobs.get(id)).steps).toMatchObject([
    { name: "charge", result: { id: "ch_1" } },
    { name: "a" },
    { name: "b" },
    { name: "ship" },
  ]);
});

test("a step is stored before the next begins, and a worker that lost the job stores none", async ({
  client,
  store,
}) => {
  const { id } = await client.enqueue("q", 1);
  const [reached, resumed, ended] = [deferred(), deferred(), deferred()];
  const stale = await store.connect({ wakeups: false });
  stale.work(
    "q",
    async (job) => {
      await job.step("first", () => "kept");
      await job.step("second", () => reached.resolve() ?? resumed.promise).then(ended.resolve, ended.resolve);
    },
    { concurrency: 1 },
  );
  await reached.promise;
  store.advance(60_000);
  client.work("q", async (job) => [await job.step("first", () => "again"), await job.step("second", () => "new")]);
  expect(await client.jobs.wait(id)).toEqual(["kept", "new"]);
  resumed.resolve("stale");
  expect(await ended.promise).toMatchObject({ code: "LEASE_LOST" });
  expect((await client.jobs.get(id)).steps.map(({ result }) => result)).toEqual(["kept", "new"]);
});

test("a sleep holds no worker, spends no attempt, and ends at its time or by runNow", async ({ client, store }) => {
  const ran = [];
  const { id } = await client.enqueue(once, 1);
  const worker = client.work(once, async (job) => {
    await job.step("welcome", () => ran.push("welcome"));
    await job.sleep("a day", "1d").catch(() => {});
    await job.step("remind", () => ran.push("remind"));
    await Promise.all([job.sleep("a week", "7d"), job.sleep("an hour", "1h")]);
    return job.attempt;
  });
  expect((await next(client, "snoozed")).delay).toBe(86_400_000);
  expect([ran, (await client.jobs.get(id)).state, worker.queues]).toEqual([["welcome"], "scheduled", ["q"]]);
  store.advance(86_400_000);
  expect((await next(client, "snoozed")).delay).toBe(7 * 86_400_000);
  await client.jobs.runNow(id);
  expect([await client.jobs.wait(id), ran]).toEqual([1, ["welcome", "remind"]]);
});

test("a sleep in an attempt that was aborted is slept again", async ({ client }) => {
  const queue = defineQueue("q", { timeout: 50, retry: { backoff: 0 } });
  await client.enqueue(queue, 1);
  client.work(queue, (job) => job.sleep("nap", "1h").finally(() => job.attempt === 1 && aborted(job.signal)));
  expect((await next(client, "snoozed")).job.attempt).toBe(2);
});

test.for([
  ["a name used twice", (job) => job.step("a", () => 1).then(() => job.step("a", () => 2)), "is taken twice"],
  [
    "a result that cannot be stored",
    (job) => job.step("a", () => ({ at: new Date() })),
    "result.at is an instance of Date",
  ],
  ["a step in job.transaction", (job) => job.transaction(() => job.step("a", () => 1)), "inside job.transaction"],
  ["a hand-over that nobody awaits", (job) => void job.handOver("next", 1n), "a BigInt"],
  ["a hand-over with dedup", (job) => job.handOver("next", 1, { dedup: { key: "k" } }), 'no option "dedup"'],
  ["pages without a schedule", (job) => job.paginate(() => ({ cursor: 1 })), "for a schedule's jobs"],
])("%s fails the job with its cause", async ([name, handler, message], { client, store, skip }) => {
  if (store.isRedis && name.includes("transaction")) skip("Redis has no transactions.");
  const { id } = await client.enqueue(once, 1);
  client.work(once, handler);
  expect((await errorOf(client.jobs.wait(id))).message).toContain(message);
});

test("a hand-over is stored with done, and with no other outcome", async ({ client, store }) => {
  const slow = defineQueue("next", { schema: z.string().refine(async () => true) });
  await client.enqueueMany(
    quick,
    ["plain", "transaction", "fails once", "snoozes", "cancelled"].map((payload) => ({ payload })),
  );
  let snoozes = 1;
  client.work(quick, async (job) => {
    void job.handOver(slow, `${job.payload} ${job.attempt}`, { orderKey: job.payload });
    if (job.payload === "transaction") await store.transact(job, () => job.handOver("next", "inside"));
    if (job.payload === "fails once" && job.attempt === 1) throw new Error("no");
    if (job.payload === "snoozes" && snoozes-- > 0) job.snooze(0);
    if (job.payload === "cancelled") await client.jobs.cancel(job.id);
  });
  await untilStats(client, "q", { done: 4, cancelled: 1 });
  if (store.kind === "cluster") await untilStats(client, "next", { ready: 5 });
  expect((await take(client, "next")).sort()).toEqual([
    "fails once 2",
    "inside",
    "plain 1",
    "snoozes 1",
    "transaction 1",
  ]);
});

test("each job of a batch hands over for itself", async ({ client }) => {
  await client.enqueueMany(once, bulk(3));
  client.workBatch(once, async ({ jobs }) => {
    for (const job of jobs) await job.handOver("next", job.payload);
    jobs.find((job) => job.payload === 1)?.fail(new Error("no"));
  });
  await untilStats(client, "q", { done: 2, dead: 1 });
  await untilStats(client, "next", { ready: 2 });
  expect(await take(client, "next")).toEqual([0, 2]);
});

test("a schedule pages through a source, and goes on from its cursor after a failure and in the next run", async ({
  client,
}) => {
  const source = range(7);
  let failures = 1;
  await client.schedule("sync", { queue: quick, cron: "0 0 1 1 *", tenants: ["acme"] });
  client.work(quick, (job) =>
    job.paginate((cursor = 0) => {
      if (cursor === 3 && failures-- > 0) throw new Error("the source is down");
      const rows = source.slice(cursor, cursor + 3);
      return {
        cursor: cursor + rows.length,
        more: rows.length === 3,
        jobs: rows.map((payload) => ({ queue: "rows", payload })),
      };
    }),
  );
  const run = async () => client.jobs.wait((await client.schedules.runNow("sync"))[0]).then(() => take(client, "rows"));
  expect(await run()).toEqual(range(7));
  source.push(7);
  expect([await run(), await client.schedules.cursor("sync", { tenant: "acme" })]).toEqual([[7], 8]);
  await client.schedules.setCursor("sync", 6, { tenant: "acme" });
  expect(await run()).toEqual([6, 7]);
  expect((await client.jobs.list("rows")).jobs[0].tenant).toBe("acme");
  await client.schedules.remove("sync");
  expect(await client.schedules.cursor("sync", { tenant: "acme" })).toBeUndefined();
});

test("of two runs that read one page, one stores it", async ({ client }) => {
  await client.schedule("sync", { queue: "q", cron: "0 0 1 1 *" });
  const both = deferred();
  let readers = 0;
  const done = events(client, "done", 2);
  client.work("q", (job) =>
    job.paginate(async () => {
      if (++readers === 2) both.resolve();
      await both.promise;
      return { cursor: 1, jobs: [{ queue: "rows", payload: 1 }] };
    }),
  );
  await Promise.all([client.schedules.runNow("sync"), client.schedules.runNow("sync"), done]);
  expect(await client.stats("rows")).toEqual({ ...NO_JOBS, ready: 1 });
});

test.for([
  ["job.handOver", (job) => void job.handOver("next", 1)],
  ["job.transaction", (job) => job.transaction(() => {}).catch(() => {})],
])("%s inside a step is refused, and the step is not stored", async ([name, call], { client }) => {
  const { id } = await client.enqueue(once, 1);
  client.work(once, (job) => job.step("outer", () => job.step("inner", () => call(job))));
  expect((await errorOf(client.jobs.wait(id))).message).toContain(`${name} cannot be called inside a step`);
  expect([(await client.jobs.get(id)).steps, await client.stats("next")]).toEqual([[], NO_JOBS]);
});

test("a sleep waits for the steps beside it, and leaves the step around it unfinished", async ({ client }) => {
  const ran = [];
  const { id } = await client.enqueue("q", 1);
  client.work("q", (job) =>
    Promise.all([
      job.step("beside", async () => {
        ran.push("beside");
        for (const _ of range(20)) await job.progress(1);
      }),
      job.step("around", () =>
        job.sleep("nap", 0).then(
          () => ran.push("woke"),
          () => {},
        ),
      ),
    ]),
  );
  await client.jobs.wait(id);
  expect(ran).toEqual(["beside", "woke"]);
});

test("an empty last page needs no cursor, and keeps the stored one", async ({ client }) => {
  await client.schedule("s", { queue: once, cron: "0 0 1 1 *" });
  client.work(once, (job) => job.paginate((cursor) => (cursor ? {} : { cursor: 5, more: true })));
  await client.jobs.wait((await client.schedules.runNow("s"))[0]);
  expect(await client.schedules.cursor("s")).toBe(5);
});
