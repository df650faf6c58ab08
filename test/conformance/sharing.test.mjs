// Queues that share one process: capacity, priorities, scaling, patterns and pins.
import { setTimeout as sleep } from "node:timers/promises";
import { defineQueue } from "aftercommit";
import { bulk, deferred, events, expect, gauge, next, take, test, untilStats } from "../support/test.mjs";

const queuesOf = (seen) => seen.map(({ job }) => job.queue).join("");

async function fill(client, count, ...queues) {
  for (const queue of queues) await client.enqueueMany(queue, bulk(count));
}

test("handlers' loads stay within the capacity, and a load above it runs alone", async ({ store }) => {
  const client = await store.connect({ capacity: 6 });
  const used = gauge();
  for (const load of [1, 2, 4, 50]) {
    const queue = defineQueue(`q${load}`, { load });
    await fill(client, 12, queue);
    client.work(queue, () => used.run(() => sleep(3), Math.min(load, 6)));
  }
  for (const load of [1, 2, 4, 50]) await untilStats(client, `q${load}`, { done: 12 });
  expect(used.most).toBe(6);
});

test("a worker's concurrency is for all of its queues together, which take turns", async ({ client, store }) => {
  store.freeze();
  await fill(client, 3, "a", "b");
  const running = gauge();
  client.work(["a", "b"], () => running.run(() => sleep(2)), { concurrency: 1 });
  expect([queuesOf(await events(client, "started", 6)), running.most]).toEqual(["ababab", 1]);
});

test.for([
  ["aging", /^h{3,5}lh+$/],
  ["strict", /^h{9}l$/],
])("under %s order, a queue waits behind one of a higher priority", async ([queueOrder, expected], { store }) => {
  store.freeze();
  const client = await store.connect({ capacity: 1, queueOrder, clock: store.clock });
  const [low, high] = [defineQueue("l"), defineQueue("h", { priority: 3 })];
  await fill(client, 1, low);
  await fill(client, 9, high);
  for (const queue of [low, high]) client.work(queue, () => store.advance(1000));
  expect(queuesOf(await events(client, "started", 10))).toMatch(expected);
});

test("strict order follows a worker's list, and returns to a queue that gets new work", async ({ store }) => {
  const client = await store.connect({ queueOrder: "strict" });
  await fill(client, 2, "a", "b", "c");
  const handler = ({ queue, payload }) => queue === "a" && payload === 0 && client.enqueue("c", "new");
  client.work(["c", "*"], handler, { concurrency: 1, except: ["b"] });
  expect(queuesOf(await events(client, "started", 5))).toBe("ccaca");
  await untilStats(client, "b", { ready: 2 });
});

test.for(["paused", "at its limit", "empty", "emptied by another process"])(
  "a heavy queue that is %s leaves the capacity to others",
  async (state, { store }) => {
    const client = await store.connect({ capacity: 5, queueOrder: "strict" });
    const heavy = defineQueue("heavy", {
      priority: 1,
      load: 3,
      limit: state === "at its limit" ? { concurrency: 1 } : {},
    });
    await fill(client, state === "empty" ? 1 : 2, heavy);
    const release = deferred();
    client.work([heavy, "light"], (job) => job.queue === "heavy" && release.promise);
    await next(client, "started");
    await fill(client, 3, "light");
    const other = await store.connect();
    if (state === "paused") await other.queues.pause("heavy");
    if (state === "emptied by another process") await take(other, "heavy");
    await untilStats(client, "light", { done: 3 });
    release.resolve();
  },
);

test("light jobs do not take the room that a heavy queue is waiting for", async ({ store }) => {
  const client = await store.connect({ capacity: 3 });
  const heavy = defineQueue("heavy", { load: 3 });
  await fill(client, 2000, "light");
  client.work(["light", heavy], (job) => sleep(1 + (job.payload % 7)));
  await next(client, "done");
  await fill(client, 1, heavy);
  await untilStats(client, heavy, { done: 1 });
  expect((await client.stats("light")).ready).toBeGreaterThan(0);
});

test("a stopped worker gives its capacity back", async ({ store }) => {
  const client = await store.connect({ capacity: 2 });
  await fill(client, 4, "a", "b");
  const stuck = client.work("a", () => new Promise(() => {}));
  await events(client, "started", 2);
  client.work("b", () => {});
  await stuck.stop({ grace: 0 });
  await untilStats(client, "b", { done: 4 });
});

test("concurrency rises while work waits, and falls while the event loop is slow", async ({ client }) => {
  await fill(client, 20, "q");
  const release = deferred();
  const worker = client.work("q", () => release.promise, { concurrency: { min: 2, max: 5, delay: 100 } });
  expect(worker.concurrency).toBe(2);
  await untilStats(client, "q", { running: 5, ready: 15 });
  const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
  await expect.poll(() => block() && worker.concurrency, { interval: 1 }).toBe(2);
  release.resolve();
});

test("a capacity scales too, and a load above its minimum counts in full", async ({ store }) => {
  const client = await store.connect({ capacity: { min: 1, max: 6, delay: "5s" } });
  const heavy = defineQueue("heavy", { load: 4, priority: 1 });
  await fill(client, 1, heavy);
  await fill(client, 9, "q");
  client.work([heavy, "q"], () => new Promise(() => {}));
  await untilStats(client, "q", { running: 2, ready: 7 });
  await untilStats(client, heavy, { running: 1 });
});

test("a named queue does not overtake a pattern that is listed before it", async ({ store }) => {
  const client = await store.connect({ queueOrder: "strict" });
  await fill(client, 2, "a", "b");
  client.work(["b*", "a"], () => {}, { concurrency: 1 });
  expect(queuesOf(await events(client, "started", 4))).toBe("bbaa");
});

test("a pattern takes in the queues that exist, and those that come later, with their stored policies", async ({
  client,
  store,
}) => {
  const producer = await store.connect();
  await fill(producer, 1, "mail.a", "mail.skip", "mailbox", "other");
  const worker = client.work("mail.*", (job) => job.queue === "mail.a" || Promise.reject(new Error("no")), {
    except: ["*.skip"],
  });
  await next(client, "done");
  await producer.enqueue(defineQueue("mail.b", { retry: { attempts: 1 } }), 0, { delay: 200 });
  await expect.poll(() => client.jobs.list("mail.b")).toMatchObject({ jobs: [{ errors: [{ message: "no" }] }] });
  for (const queue of ["mail.skip", "mailbox", "other"]) await untilStats(client, queue, { ready: 1 });
  expect(await client.workers.list()).toMatchObject([{ id: worker.id, queues: ["mail.*"], except: ["*.skip"] }]);
});

test("a pinned queue is consumed only by the named applications and instances", async ({ store }) => {
  const queue = defineQueue("q", { pin: { applications: ["shop"], instances: ["one", "two"] } });
  const chosen = await store.connect({ application: "shop", instance: "two" });
  await fill(chosen, 1, queue);
  await chosen.queues.list();
  for (const identity of [
    { application: "shop", instance: "three" },
    { application: "admin", instance: "one" },
    { instance: "one" },
  ]) {
    expect(await take(await store.connect(identity), "q")).toEqual([]);
  }
  chosen.work("*", () => {});
  await untilStats(chosen, "q", { done: 1 });
});
