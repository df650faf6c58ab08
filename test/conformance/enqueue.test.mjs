import { defineQueue } from "aftercommit";
import * as v from "valibot";
import { z } from "zod";
import { bulk, errorOf, expect, NO_JOBS, range, sqlTest, test, untilStats } from "../support/test.mjs";

const payloadsOf = (jobs) => jobs.map((job) => job.payload);

test("a job is stored with all that it was given", async ({ client }) => {
  const options = { priority: -3, tenant: "acme", headers: { trace: "t-1" }, expiresIn: "1h" };
  const result = await client.enqueue("mail", { to: "a" }, options);
  expect(result).toEqual({ id: expect.stringMatching(/^\d+$/), outcome: "created" });
  const job = await client.jobs.get(result.id);
  expect(job).toMatchObject({ queue: "mail", state: "ready", payload: { to: "a" }, attempt: 0, errors: [] });
  expect(job).toMatchObject({ priority: -3, tenant: "acme", headers: { trace: "t-1" } });
  expect(job.expiresAt - job.createdAt).toBe(3_600_000);
  expect(await client.stats("mail")).toEqual({ ...NO_JOBS, ready: 1 });
});

test("ids that name no job give undefined", async ({ client }) => {
  await client.enqueue("q", 1);
  for (const id of ["2", "", "abc", "01", "1.0", "-1", "9".repeat(30), "1; drop table job"]) {
    expect(await client.jobs.get(id)).toBeUndefined();
  }
});

test("callers that share a commit each get their own job's id", async ({ client }) => {
  const results = await Promise.all(range(300).map((n) => client.enqueue(`q${n % 3}`, n, { priority: n % 2 })));
  const jobs = await Promise.all(results.map(({ id }) => client.jobs.get(id)));
  expect(jobs.map((job) => [job.payload, job.queue, job.priority])).toEqual(
    range(300).map((n) => [n, `q${n % 3}`, n % 2]),
  );
});

test("enqueueMany gives ids in order, across its statements", async ({ client }) => {
  const results = await client.enqueueMany("q", bulk(5001));
  for (const index of [0, 1999, 2000, 5000]) expect((await client.jobs.get(results[index].id)).payload).toBe(index);
  expect(new Set(results.map(({ id }) => id)).size).toBe(5001);
  expect(await client.enqueueMany("q", [])).toEqual([]);
});

test("enqueueMany stores nothing if one entry is bad", async ({ client }) => {
  const error = await errorOf(client.enqueueMany("q", [...bulk(3000), { payload: { n: Number.NaN } }]));
  expect(error).toMatchObject({ code: "INVALID_PAYLOAD", field: "jobs[3000].payload.n" });
  expect(await client.stats("q")).toEqual(NO_JOBS);
});

async function refuseInStore(store, payload) {
  const { query } = await store.driver();
  await query(
    store.isSqlite
      ? `create trigger refuse before insert on {queue.job} when new.payload = '${payload}' begin select raise(abort, 'no'); end`
      : `alter table {queue.job} add check (payload <> '${payload}')`,
  );
}

sqlTest("enqueueMany stores nothing if the store refuses a late row", async ({ client, store }) => {
  await refuseInStore(store, 4500);
  expect((await errorOf(client.enqueueMany("q", bulk(5000)))).code).toBe("STORE_ERROR");
  expect(await client.stats("q")).toEqual(NO_JOBS);
});

sqlTest("a row that the store refuses does not fail those that share its commit", async ({ client, store }) => {
  await refuseInStore(store, 7);
  const results = await Promise.allSettled(range(20).map((n) => client.enqueue("q", n)));
  expect(range(20).filter((n) => results[n].status === "rejected")).toEqual([7]);
  expect((await client.stats("q")).ready).toBe(19);
});

test("higher priorities run first, and equal ones in order", async ({ client }) => {
  const priorities = [0, 5, -(2 ** 31 - 1), 5, 2 ** 31 - 1, 0];
  await client.enqueueMany(
    "q",
    priorities.map((priority, payload) => ({ payload, priority })),
  );
  const order = [];
  client.work("q", (job) => void order.push(job.payload), { concurrency: 1 });
  await untilStats(client, "q", { done: 6 });
  expect(order).toEqual([4, 1, 3, 0, 5, 2]);
});

test("delay and runAt hold a job until the store's clock reaches them", async ({ client, store }) => {
  await client.enqueue("q", "hour", { delay: "1h" });
  await client.enqueue("q", "day", { runAt: new Date(store.clock() + 86_400_000) });
  await client.enqueue("q", "past", { runAt: "2001-01-01T00:00:00+02:00" });
  const take = async () => payloadsOf(await client.receive("q", { max: 10, lease: "7d" }));
  expect(await client.stats("q")).toEqual({ ...NO_JOBS, scheduled: 2, ready: 1 });
  expect(await take()).toEqual(["past"]);
  store.advance(3_500_000);
  expect(await take()).toEqual([]);
  store.advance(100_000);
  expect(await take()).toEqual(["hour"]);
  store.advance(86_400_000);
  expect(await take()).toEqual(["day"]);
});

test("on the real clock a delayed job runs, and not early", async ({ store }) => {
  const client = await store.connect();
  client.work("q", () => {});
  const { id } = await client.enqueue("q", 1, { delay: 300 });
  await client.jobs.wait(id);
  const job = await client.jobs.get(id);
  expect(job.startedAt - job.createdAt).toBeGreaterThanOrEqual(300);
});

test("after 40 days without workers, each job is run or visibly expired", async ({ client, store }) => {
  await client.enqueueMany("q", [{ payload: "plain" }, { payload: "late", delay: "1d" }]);
  const { id } = await client.enqueue("q", "stale", { expiresIn: "1d" });
  await client.enqueue("q", "stale too", { delay: "1h", expiresAt: store.clock() + 7_200_000 });
  store.advance(40 * 86_400_000);
  const ran = [];
  client.work("q", (job) => void ran.push(job.payload));
  await untilStats(client, "q", { done: 2, dead: 2 });
  expect(ran.sort()).toEqual(["late", "plain"]);
  expect(await client.jobs.get(id)).toMatchObject({ attempt: 0, errors: [{ code: "JOB_EXPIRED" }] });
});

test.for([
  ["zod", z.object({ orderId: z.number() })],
  ["valibot", v.object({ orderId: v.number() })],
  ["asynchronous zod", z.object({ orderId: z.number() }).refine(async () => true)],
])("a %s schema refuses a payload before it touches the transaction", async ([, schema], { client, store }) => {
  const queue = defineQueue("q", { schema });
  await store.transact(client, async (tx) => {
    const error = await errorOf(client.enqueue(queue, { orderId: "1" }, { tx }));
    expect(error).toMatchObject({ code: "INVALID_PAYLOAD", field: "payload.orderId" });
    await client.enqueue(queue, { orderId: 2 }, { tx });
  });
  expect(payloadsOf((await client.jobs.list("q")).jobs)).toEqual([{ orderId: 2 }]);
});

test("a handler gets the schema's output, worked out once from what was sent", async ({ client }) => {
  const schema = z.object({ at: z.string().transform((text) => new Date(text)), n: z.number().default(4) });
  const queue = defineQueue("q", { schema });
  client.work(queue, ({ payload }) => [payload.at.getUTCFullYear(), payload.n]);
  const { id } = await client.enqueue(queue, { at: "2030-06-01T00:00:00Z" });
  expect(await client.jobs.wait(id)).toEqual([2030, 4]);
});

test("a stored payload that the consumer's schema refuses dies alone, without a run", async ({ client }) => {
  const [bad] = await client.enqueueMany("q", [{ payload: "text" }, { payload: 1 }]);
  const ran = [];
  client.work(defineQueue("q", { schema: z.number() }), (job) => void ran.push(job.payload));
  await untilStats(client, "q", { done: 1, dead: 1 });
  expect(ran).toEqual([1]);
  expect((await client.jobs.get(bad.id)).errors).toMatchObject([{ code: "INVALID_PAYLOAD" }]);
});

test("closing the client commits the enqueues that are in flight, and refuses later ones", async ({
  client,
  store,
}) => {
  const sent = range(50).map((n) => client.enqueue("q", n));
  await client.close();
  await Promise.all(sent);
  expect((await errorOf(client.enqueue("q", 1))).code).toBe("CLIENT_CLOSED");
  expect((await (await store.connect()).stats("q")).ready).toBe(50);
});

test("calls to several queues that share a write each get their own id, and keep their order", async ({ client }) => {
  const queueOf = (n) => ["a", "b", "c"][n % 3];
  const results = await Promise.all(range(30).map((n) => client.enqueue(queueOf(n), n)));
  const jobs = await Promise.all(results.map(({ id }) => client.jobs.get(id)));
  expect(jobs.map(({ queue, payload }) => [queue, payload])).toEqual(range(30).map((n) => [queueOf(n), n]));
  expect(payloadsOf(await client.receive("b", { max: 30 }))).toEqual(range(10).map((n) => n * 3 + 1));
});
