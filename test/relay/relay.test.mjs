import { defineQueue, PermanentError } from "aftercommit";
import { relay } from "aftercommit/relay";
import { toStore } from "../../dist/store/open.js";
import { bulk, errorOf, expect, NO_JOBS, payloads, range, take, test, untilStats } from "../support/test.mjs";

async function open(newStore, from, to) {
  const [source, target] = [await newStore(from), await newStore(to)];
  const start = async (options) => {
    const running = await relay({ from: source.url, to: target.url, logger: source.logger, ...options });
    target.onClose(() => running.stop());
    return running;
  };
  return { source, target, producer: await source.connect(), consumer: await target.connect(), start };
}

const PAIRS = [
  ["postgres", "redis"],
  ["mysql", "cluster"],
  ["sqlite", "mysql"],
];

test.for(PAIRS)("committed jobs go from %s to %s, with their options and order", async ([from, to], { newStore }) => {
  const { source, producer, consumer, start } = await open(newStore, from, to);
  const running = await start();
  const runAt = new Date("2099-01-01");
  const options = { priority: 3, tenant: "Å", headers: { a: "b" }, cost: 2, expiresAt: new Date("2100-01-01") };
  const undone = (tx) => producer.enqueue("q", "undone", { tx }).then(() => Promise.reject(new Error("undo")));
  await errorOf(producer.transaction(undone));
  await producer.subscribe("t", "subscriber");
  await producer.transaction(async (tx) => {
    await producer.enqueue("later", Buffer.from("bytes"), { ...options, runAt, tx });
    await producer.enqueueMany("q", bulk(2500, { orderKey: "k" }), { tx });
    await producer.publish("t", "event", { tx });
  });
  await untilStats(consumer, "q", { ready: 1, blocked: 2499 });
  await untilStats(consumer, "later", { scheduled: 1 });
  expect((await consumer.jobs.list("later")).jobs).toMatchObject([
    { ...options, runAt, payload: Buffer.from("bytes") },
  ]);
  expect(await consumer.receive("subscriber", { wait: "20s" })).toMatchObject([{ topic: "t", payload: "event" }]);
  const runs = [];
  while (runs.length < 2500) runs.push(...(await take(consumer, "q", { runs: true })));
  expect(runs).toEqual(range(2500));

  await running.stop();
  expect([running.moved, await producer.stats("q"), source.warnings()]).toEqual([2502, NO_JOBS, ""]);
  if (!source.isSqlite) expect(await (await source.driver()).query("select 1 from {queue.key_note}")).toEqual([]);
});

test.for(["postgres", "mysql"])(
  "a job that commits after a later one was relayed arrives (%s)",
  async (from, { newStore }) => {
    const { source, producer, consumer, start } = await open(newStore, from, "redis");
    await start();
    const { handle, query } = await source.driver();
    await query("begin");
    await producer.enqueue("q", "written first", { tx: handle });
    await producer.enqueue("q", "committed first");
    expect([await take(consumer, "q", { wait: "20s" }), source.warnings()]).toEqual([["committed first"], ""]);
    await query("commit");
    expect(await take(consumer, "q", { wait: "20s" })).toEqual(["written first"]);
  },
);

test.for(PAIRS)(
  "a family goes from %s to %s whole, with the outcomes of finished parents",
  async ([from, to], { newStore }) => {
    const { producer, consumer, start } = await open(newStore, from, to);
    const early = await producer.enqueue("local", "early");
    await (await producer.receive("local"))[0].ack("paid");
    await producer.enqueueWorkflow({
      a: { queue: "step.a", payload: 1 },
      b: { queue: "step.b", payload: 2, after: ["a"] },
    });
    await producer.enqueue("step.c", 3, { after: [early.id] });
    await producer.enqueueBatch("step.rows", bulk(1500), { completion: { queue: "step.report", payload: 4 } });
    await start({ queues: ["step.*"] });

    const seen = {};
    consumer.work(["step.b", "step.c", "step.report"], async (job) => {
      seen[job.queue] = (await job.parents()).map(({ result }) => result);
    });
    consumer.work(["step.a", "step.rows"], (job) => job.payload);
    await expect.poll(() => seen).toEqual({ "step.b": [1], "step.c": ["paid"], "step.report": range(1500) });
    expect(await producer.stats("local")).toEqual({ ...NO_JOBS, done: 1 });
  },
);

test("jobs that are tied to the source stay, are named, and hold up no others", async ({ newStore }) => {
  const { source, producer, consumer, start } = await open(newStore, "sqlite", "redis");
  const parent = await producer.enqueue("local", 0);
  await producer.enqueueMany("q", bulk(1200, { after: [parent.id] }));
  const dead = await producer.enqueue("keyed", "dead", { orderKey: "k" });
  await producer.enqueue("keyed", "behind the dead", { orderKey: "k" });
  await producer.enqueueMany("keyed", [
    { payload: "running", orderKey: "l" },
    { payload: "behind the running", orderKey: "l" },
  ]);
  const [dying, running] = await producer.receive("keyed", { max: 2 });
  await dying.nack({ error: new PermanentError("no") });
  await producer.enqueueWorkflow({
    a: { queue: "keyed", payload: "free" },
    b: { queue: "q", payload: "last", after: ["a"] },
  });
  await start({ queues: ["q", "keyed"] });

  expect([await take(consumer, "keyed", { wait: "20s" }), await take(consumer, "q", { wait: "20s" })]).toEqual([
    ["free"],
    ["last"],
  ]);
  await expect
    .poll(() => source.warnings())
    .toContain(`job ${parent.id} is their parent or child, and its queue local`);
  expect(source.warnings()).toContain(`job ${dead.id} is dead and blocks their order key`);
  await running.ack();
  expect(await take(consumer, "keyed", { wait: "20s" })).toEqual(["behind the running"]);
  await producer.jobs.skip(dead.id);
  expect(await take(consumer, "keyed", { wait: "20s" })).toEqual(["behind the dead"]);
  await take(producer, "local");
  await expect.poll(async () => (await producer.stats("q")).ready + (await producer.stats("q")).blocked).toBe(0);
});

test("a parent that ends while the relay reads its child counts by its outcome, and leaves no copy", async ({
  newStore,
}) => {
  const { source, producer, consumer, start } = await open(newStore, "sqlite", "redis");
  await producer.enqueueWorkflow({ a: { queue: "local", payload: 1 }, b: { queue: "q", payload: 2, after: ["a"] } });
  const deliveries = await producer.receive("local");
  const real = await toStore(source.url);
  const racing = async (settings) => {
    const backend = await real.open(settings);
    const { parents } = backend;
    return Object.assign(backend, {
      parents: (...args) => parents.apply(backend, args).finally(() => deliveries.pop()?.ack("paid")),
    });
  };
  const running = await start({ from: { ...real, open: racing }, queues: ["q"] });
  const [child] = await consumer.receive("q", { wait: "20s" });
  await running.stop();
  expect(await consumer.jobs.parents(child.id)).toMatchObject([{ queue: "local", state: "done", result: "paid" }]);
  expect(await consumer.stats("local")).toEqual(NO_JOBS);
});

test("dedup holds across the relay, and a retried job keeps its attempts", async ({ newStore }) => {
  const { producer, consumer, start } = await open(newStore, "sqlite", "redis");
  const retried = defineQueue("retried", { retry: { backoff: 0 } });
  await producer.enqueue(retried, 1);
  await (await producer.receive(retried))[0].nack({ error: "first try" });
  const running = await start();
  const modes = { ignore: { key: "i" }, replace: { key: "r", mode: "replace" }, windowed: { key: "w", window: "1h" } };
  for (const [round, moved] of [
    [1, 4],
    [2, 6],
  ]) {
    for (const [name, dedup] of Object.entries(modes)) await producer.enqueue("q", `${name} ${round}`, { dedup });
    await expect.poll(() => running.moved).toBe(moved);
  }
  expect(payloads((await consumer.jobs.list("q")).jobs)).toEqual(["ignore 1", "replace 2", "windowed 1"]);
  expect(await consumer.receive(retried)).toMatchObject([{ attempt: 2 }]);
});

test("large payloads go in several batches, in order", async ({ newStore }) => {
  const { producer, consumer, start } = await open(newStore, "sqlite", "redis");
  await producer.enqueueMany(
    "q",
    range(250).map((n) => ({ payload: [n, "x".repeat(200_000)] })),
  );
  await start();
  await untilStats(consumer, "q", { ready: 250 });
  expect((await consumer.jobs.list("q", { limit: 250 })).jobs.map(({ payload }) => payload[0])).toEqual(range(250));
});

test("bad options are refused by name", async ({ newStore }) => {
  const { source, start } = await open(newStore, "sqlite", "sqlite");
  for (const [options, message] of [
    [{ to: source.url }, "the same store"],
    [{ to: undefined }, "to must be a store"],
    [{ to: "redis://127.0.0.1:1" }, "The target: Cannot reach redis://127.0.0.1:1"],
    [{ queues: [] }, "queues must be a list"],
    [{ queue: "q" }, 'Did you mean "queues"?'],
  ]) {
    expect((await errorOf(start(options))).message).toContain(message);
  }
  for (const end of ["from", "to"]) expect((await errorOf(start({ [end]: 7 }))).field).toBe(end);
});

test("after its source is restored, a new job with the id of a relayed one is left alone", async ({ newStore }) => {
  const { source, producer, consumer, start } = await open(newStore, "sqlite", "sqlite");
  const relayed = await producer.enqueue("mail", "before the restore");
  const first = await start({ queues: ["mail"] });
  await untilStats(consumer, "mail", { ready: 1 });
  await first.stop();

  // A restore sets the counter of ids back.
  await (await source.driver()).query("delete from sqlite_sequence");
  source.advance(1000);
  const local = await producer.enqueue("local", "never relayed");
  expect(local.id).toBe(relayed.id);
  const [delivery] = await producer.receive("local");
  await producer.enqueue("mail", "after the restore");
  await start({ queues: ["mail"] });
  await untilStats(consumer, "mail", { ready: 2 });
  await delivery.ack();
  expect(await producer.jobs.get(local.id)).toMatchObject({ state: "done", payload: "never relayed" });
});
