import { defineQueue, PermanentError } from "aftercommit";
import { bulk, errorOf, expect, NO_JOBS, range, test } from "../support/test.mjs";

test("receive leases up to max jobs, and ack finishes them", async ({ client }) => {
  await client.enqueueMany("q", bulk(5, { tenant: "acme", headers: { a: "b" } }));
  expect(await client.receive("empty")).toEqual([]);
  const deliveries = await client.receive("q", { max: 3 });
  expect(deliveries).toMatchObject(
    range(3).map((payload) => ({ payload, attempt: 1, tenant: "acme", headers: { a: "b" } })),
  );
  await deliveries[0].ack({ sent: true });
  await deliveries[0].ack();
  expect(await client.stats("q")).toEqual({ ...NO_JOBS, ready: 2, running: 2, done: 1 });
  expect((await client.jobs.get(deliveries[0].id)).result).toEqual({ sent: true });
});

test("nack follows the retry policy, unless it names a delay or a permanent error", async ({ client }) => {
  const queue = defineQueue("q", { retry: { backoff: "1h" } });
  await client.enqueueMany(queue, bulk(3));
  const deliveries = await client.receive(queue, { max: 3 });
  await deliveries[0].nack();
  await deliveries[1].nack({ delay: 0 });
  await deliveries[2].nack({ error: new PermanentError("bad") });
  expect(await client.stats("q")).toEqual({ ...NO_JOBS, scheduled: 1, ready: 1, dead: 1 });
  expect(await client.receive(queue, { max: 3 })).toMatchObject([{ payload: 1, attempt: 2 }]);
  expect((await errorOf(deliveries[0].ack())).code).toBe("LEASE_LOST");
});

test("any client can settle a receipt", async ({ client, store }) => {
  await client.enqueueMany("q", bulk(2));
  const [first, second] = await client.receive("q", { max: 2 });
  const other = await store.connect();
  await other.extend(first.receipt, "1h");
  await other.ack(first.receipt, 7);
  await other.nack(second.receipt, { error: "no", delay: "1h" });
  expect(await client.jobs.get(first.id)).toMatchObject({ state: "done", result: 7 });
  expect(await client.jobs.get(second.id)).toMatchObject({ state: "scheduled", errors: [{ message: "no" }] });
  expect((await errorOf(other.ack("not a receipt"))).code).toBe("INVALID_ARGUMENT");
});

test("a receipt from another store settles nothing", async ({ client, store, newStore }) => {
  await client.enqueue("q", "ours");
  const [ours] = await client.receive("q");
  const elsewhere = await (await newStore(store.kind)).connect({ clock: () => store.clock() + 1000 });
  await elsewhere.enqueue("q", "theirs");
  const [theirs] = await elsewhere.receive("q");
  // On Redis no two stores give out the same id.
  expect(theirs.id === ours.id).toBe(!store.isRedis);
  for (const holder of [client, await store.connect()]) {
    for (const call of ["ack", "nack", "release", "extend", "redeliver"])
      expect((await errorOf(holder[call](theirs.receipt))).code, call).toBe("LEASE_LOST");
    expect((await errorOf(holder.atomically([{ ack: theirs.receipt }]))).code).toBe("LEASE_LOST");
  }
  await client.ack(ours.receipt);
  expect(await client.stats("q")).toEqual({ ...NO_JOBS, done: 1 });
});

test("a lapsed delivery comes again, and its old receipt is void", async ({ client, store }) => {
  await client.enqueue("q", 1);
  const [first] = await client.receive("q", { lease: "1m" });
  store.advance(61_000);
  const [second] = await client.receive("q");
  expect(second).toMatchObject({ id: first.id, attempt: 2 });
  for (const settle of [first.ack, first.nack, first.extend, () => client.ack(first.receipt)]) {
    expect((await errorOf(settle)).code).toBe("LEASE_LOST");
  }
  await second.ack();
});

test("a client that has swept a queue still runs the schedules once it consumes it", async ({ client, store }) => {
  await client.schedule("hourly", { queue: "q", every: "1h", payload: 1 });
  store.advance(3_600_000);
  await client.queues.sweep("q");
  expect((await client.receive("q", { wait: "20s" })).map(({ payload }) => payload)).toEqual([1]);
});

test("extend keeps a delivery", async ({ client, store }) => {
  await client.enqueue("q", 1);
  const [delivery] = await client.receive("q", { lease: "1m" });
  await delivery.extend("10m");
  store.advance(9 * 60_000);
  expect(await client.receive("q")).toEqual([]);
  store.advance(2 * 60_000);
  expect(await client.receive("q")).toHaveLength(1);
});

test("deliveries that keep lapsing end as dead", async ({ client, store }) => {
  const queue = defineQueue("q", { retry: { attempts: 2 } });
  await client.enqueue(queue, 1);
  for (const count of [1, 1, 0]) {
    expect(await client.receive(queue)).toHaveLength(count);
    store.advance(31_000);
  }
  expect(await client.stats("q")).toEqual({ ...NO_JOBS, dead: 1 });
});

test("long polls each end with one of the jobs that another client adds", async ({ client, store }) => {
  const polls = range(3).map(() => client.receive("q", { wait: "1h" }));
  await expect.poll(() => client.health().lastCycleAt).toBeDefined();
  await (await store.connect()).enqueueMany("q", bulk(3));
  expect((await Promise.all(polls)).map(([{ payload }]) => payload).sort()).toEqual([0, 1, 2]);
});

test("a long poll ends on its time, its signal and close, and holds nothing", async ({ client }) => {
  expect(await client.receive("q", { wait: 50 })).toEqual([]);
  expect((await errorOf(client.receive("q", { wait: "1h", signal: AbortSignal.timeout(50) }))).name).toBe(
    "TimeoutError",
  );

  await client.enqueue("full", 1);
  const controller = new AbortController();
  const racing = client.receive("full", { wait: "1h", signal: controller.signal });
  controller.abort(new Error("gone"));
  expect((await errorOf(racing)).message).toBe("gone");
  expect(await client.receive("full")).toMatchObject([{ attempt: 1 }]);

  const waiting = client.receive("q", { wait: "1h" });
  await client.close();
  expect(await waiting).toEqual([]);
});
