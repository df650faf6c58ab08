import { setTimeout as sleep } from "node:timers/promises";
import { defineQueue } from "aftercommit";
import {
  aborted,
  bulk,
  deferred,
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

const tenantsOf = (jobs) => jobs.map((job) => job.tenant ?? "-").join("");
const receive = (client, queue, max = 100) => client.receive(queue, { max });

test.for([
  ["limit", "work"],
  ["tenantLimit", "work"],
  ["limit", "workBatch"],
])("a %s of 3 holds over several clients' %s", async ([scope, call], { client, store }) => {
  const queue = defineQueue("q", { [scope]: { concurrency: 3 } });
  const running = gauge();
  const full = deferred();
  const work = () => {
    if (running.now >= 3) full.resolve();
    return full.promise.then(() => sleep(1));
  };
  for (const _ of range(3))
    (await store.connect())[call](queue, ({ jobs }) => running.run(work, jobs?.length), { concurrency: 50 });
  await client.enqueueMany(queue, bulk(120, { tenant: "a" }));
  await untilStats(client, queue, { done: 120 });
  expect(running.most).toBe(3);
});

test("a lapsed lease frees its place under a limit", async ({ client, store }) => {
  const queue = defineQueue("q", { limit: { concurrency: 1 }, retry: { attempts: 1 } });
  await client.enqueueMany(queue, bulk(2));
  expect([payloads(await receive(client, queue)), await take(client, queue)]).toEqual([[0], []]);
  store.advance(31_000);
  expect(await take(client, queue, { wait: "20s" })).toEqual([1]);
});

test("a rate is weighted by cost, and holds in every span, not only in fixed ones", async ({ client, store }) => {
  store.freeze("2030-01-01T00:00:50Z");
  const queue = defineQueue("q", { limit: { rate: { max: 10, per: "1m" } } });
  await client.enqueueMany(
    queue,
    [4, 4, 4, 1, 25, 1].map((cost) => ({ payload: cost, cost })),
  );
  expect(await take(client, queue)).toEqual([4, 4]);
  store.advance(59_999);
  expect(await take(client, queue)).toEqual([]);
  store.advance(1);
  expect(await take(client, queue)).toEqual([4, 1]);
  // A job that costs more than the whole rate gets a window to itself.
  for (const expected of [[25], [1]]) {
    store.advance(60_000);
    expect([await take(client, queue), await take(client, queue)]).toEqual([expected, []]);
  }
});

test("a job that a rate holds back starts by itself, and has spent no attempt", async ({ client }) => {
  const queue = defineQueue("q", { limit: { rate: { max: 2, per: 100 } }, retry: { attempts: 1 } });
  await client.enqueueMany(queue, bulk(8));
  client.work(queue, () => {});
  expect((await events(client, "done", 8)).map(({ job }) => job.attempt)).toEqual(Array(8).fill(1));
  const { jobs } = await client.jobs.list(queue, { state: "done" });
  const starts = jobs.map((job) => +job.startedAt).sort();
  for (const n of range(6)) expect(starts[n + 2] - starts[n]).toBeGreaterThanOrEqual(100);
});

test.for(["limit", "tenantLimit"])(
  "jobs that are handed back unstarted spend nothing of a %s's rate",
  async (scope, { client, store }) => {
    const queue = defineQueue("q", { [scope]: { rate: { max: 60, per: "1h" } } });
    await client.enqueueMany(queue, bulk(31, { tenant: "a", cost: 2 }));
    const worker = client.workBatch(queue, ({ signal }) => aborted(signal), {
      groupBy: (job) => job.id,
      concurrency: 1,
    });
    await next(client, "started");
    expect((await worker.stop({ grace: 0 })).released).toHaveLength(30);
    expect(await take(await store.connect(), queue)).toHaveLength(29);
  },
);

sqlTest("a tenant whose job is locked by an open transaction gives up its turn", async ({ client, store, skip }) => {
  if (store.isSqlite) skip("Nothing else happens while a transaction is open.");
  const queue = defineQueue("q", { fair: true });
  await client.receive(queue);
  const [{ id }] = await client.enqueueMany(queue, [{ payload: 0, tenant: "a" }, ...bulk(2, { tenant: "b" })]);
  const { query } = await store.driver();
  await query("begin");
  await query(`select 1 from {queue.job} where id = ${id} for update`);
  expect(tenantsOf(await receive(client, queue, 1))).toBe("b");
});

test("limits that are set at run time reach every client's next claim, and outlast a definition", async ({
  client,
  store,
}) => {
  const queue = defineQueue("q", { limit: { concurrency: 1 } });
  const operator = await store.connect();
  await client.enqueueMany(queue, [...bulk(10, { tenant: "a" }), ...bulk(10, { tenant: "b" }), ...bulk(3)]);
  expect(tenantsOf(await receive(client, queue))).toBe("a");
  await operator.queues.setLimits("q", { limit: { concurrency: 3 } });
  expect(tenantsOf(await receive(client, queue))).toBe("aa");

  await operator.queues.setLimits("q", {
    limit: {},
    tenantLimit: { concurrency: 2 },
    tenants: { a: { concurrency: 4 } },
  });
  const restarted = await store.connect();
  expect(tenantsOf(await receive(restarted, defineQueue("q", { limit: { concurrency: 2 } })))).toBe("abb---");
  await operator.queues.setLimits("q", { limit: null, tenants: { a: null } });
  expect(await operator.queues.list()).toMatchObject([
    { limit: { concurrency: 2 }, tenantLimit: { concurrency: 2 }, tenants: {} },
  ]);
  await operator.queues.setLimits("q", { limit: {}, tenantLimit: null });
  expect(tenantsOf(await receive(client, "q"))).toBe("aaaaaabbbbbbbb");
});

test("a raised limit wakes a worker that it held back", async ({ client, store }) => {
  const queue = defineQueue("q", { limit: { concurrency: 1 } });
  const release = deferred();
  await client.enqueueMany(queue, bulk(5));
  client.work(queue, () => release.promise);
  await next(client, "started");
  await (await store.connect()).queues.setLimits("q", { limit: { concurrency: 4 } });
  await untilStats(client, queue, { running: 4, ready: 1 });
  release.resolve();
});

test("fair serves tenants in turn, across claims and clients, and by priority within each", async ({
  client,
  store,
}) => {
  const queue = defineQueue("q", { fair: true });
  await client.enqueueMany(queue, [
    ...bulk(6, { tenant: "a" }),
    ...bulk(2, { tenant: "b" }),
    ...bulk(3),
    { payload: "urgent", tenant: "a", priority: 1 },
  ]);
  const clients = [client, await store.connect()];
  const jobs = [];
  for (const [turn, max] of [1, 1, 2, 1, 100].entries()) jobs.push(...(await receive(clients[turn % 2], queue, max)));
  expect(tenantsOf(jobs)).toMatch(/^(ab-ab-a-|-ab-ab-a)a{4}$/);
  expect(payloads(jobs.filter(({ tenant }) => tenant === "a"))).toEqual(["urgent", ...range(6)]);
});

test.for([
  ["at its limit", { tenantLimit: { concurrency: 1 } }],
  ["in a fair queue", { fair: true }],
])("a tenant with 100,000 jobs %s does not delay another's first", async ([, options], { client }) => {
  const queue = defineQueue("q", options);
  await client.receive(queue);
  await client.enqueueMany(queue, bulk(100_000, { tenant: "a" }));
  expect(tenantsOf(await receive(client, queue, 1))).toBe("a");
  await client.enqueue(queue, 0, { tenant: "b" });
  expect(tenantsOf(await receive(client, queue, 1))).toBe("b");
});

test("a backlog from before a queue was fair takes its turns too", async ({ client }) => {
  await client.enqueueMany("q", [...bulk(12_000, { tenant: "a" }), ...bulk(2, { tenant: "b" })]);
  const deliveries = await client.receive(defineQueue("q", { fair: true }), { max: 5 });
  expect(tenantsOf(deliveries)).toBe("ababa");
});

test("a tenant's name is only text to limits and pauses", async ({ client }) => {
  const names = ["__proto__", "constructor", "a'\"\\ $1 😀", "limit"];
  await client.enqueueMany(
    "q",
    names.flatMap((tenant) => bulk(3, { tenant })),
  );
  const tenants = Object.fromEntries(names.slice(0, 3).map((name) => [name, { concurrency: 1 }]));
  await client.queues.setLimits("q", { tenants });
  await client.queues.pause("q", { tenant: "limit" });
  expect((await receive(client, "q")).map((job) => job.tenant)).toEqual(names.slice(0, 3));
});
