import { once } from "node:events";
import { Queue, Scheduler, Worker } from "node-resque";
import { deferred, expect, range } from "../support/test.mjs";
import { argsOf, test } from "./support.mjs";

async function connect(site, Kind, options = {}, jobs = {}) {
  const connection = { host: "127.0.0.1", port: Number(new URL(site.url).port), namespace: site.namespace };
  const peer = new Kind({ connection: { ...connection, scanCount: 10_000 }, timeout: 20, ...options }, jobs);
  await peer.connect();
  site.onClose(() => peer.end());
  return peer;
}

test("node-resque runs what is pushed here, and its failures can be retried", async ({ site, resque }) => {
  const [seen, gate] = [[], deferred()];
  const jobs = {
    Add: async (...args) => seen.push(args),
    Flaky: async () => {
      if (seen.push("flaky") === 2) throw new RangeError("not yet");
      await gate.promise;
    },
  };
  await resque.push("math", "Add", [1, { two: "é" }]);
  await resque.push("math", "Flaky");
  await (await connect(site, Worker, { queues: ["math"], name: "web:7" }, jobs)).start();
  site.onClose(gate.resolve);
  await expect.poll(() => resque.failed.count()).toBe(1);
  const [failure] = await resque.failed.list();
  expect(failure).toMatchObject({ queue: "math", class: "Flaky", exception: "RangeError", error: "not yet" });
  await resque.failed.retry(failure);
  await expect.poll(() => seen).toEqual([[1, { two: "é" }], "flaky", "flaky"]);
  expect(await resque.workers()).toMatchObject([
    { id: "web:7:math", queues: ["math"], processed: 1, failed: 1, job: { queue: "math", class: "Flaky", args: [] } },
  ]);
});

test("a worker here runs node-resque's jobs, and node-resque reads its state", async ({ site, resque }) => {
  const [queue, gate, seen] = [await connect(site, Queue), deferred(), []];
  await queue.enqueue("mail", "Send", ["now"]);
  await queue.enqueueAt(Date.now() - 5000, "mail", "Send", ["delayed"]);
  await queue.enqueue("mail", "Flaky", [7]);
  const worker = resque.work("mail", {
    Send: ({ args }) => seen.push(args[0]),
    Flaky() {
      if (seen.push("flaky") > 3) return gate.promise;
      throw new TypeError("not yet");
    },
  });
  await expect.poll(async () => (await queue.stats()).processed).toBe("3");
  const [[name, queues]] = Object.entries(await queue.workers());
  const [failure] = await queue.failed(0, -1);
  expect(failure).toMatchObject({
    queue: "mail",
    worker: `${name}:${queues}`,
    exception: "TypeError",
    error: "not yet",
  });
  expect(failure.backtrace[0]).toContain("Flaky");
  expect(failure.failed_at).toMatch(/^\d{4}\/\d\d\/\d\d \d\d:\d\d:\d\d UTC$/);
  expect(await queue.stats()).toMatchObject({ failed: "1", [`processed:${name}`]: "3", [`failed:${name}`]: "1" });

  await queue.retryAndRemoveFailed(failure);
  await expect.poll(() => seen.toSorted()).toEqual(["delayed", "flaky", "flaky", "now"]);
  expect(await queue.allWorkingOn()).toMatchObject({
    [name]: { queue: "mail", payload: { class: "Flaky", args: [7] } },
  });

  // Its scheduler prunes a worker that has gone quiet, and leaves this one.
  await site.redis.sadd("workers", "gone:1:mail");
  await site.redis.set("worker:ping:gone:1", JSON.stringify({ time: 1, name: "gone:1", queues: "mail" }));
  const scheduler = await connect(site, Scheduler);
  await scheduler.start();
  await once(scheduler, "cleanStuckWorker");
  await once(scheduler, "poll");
  expect([await queue.cleanOldWorkers(600_000), await queue.workers()]).toEqual([{}, { [name]: "mail" }]);

  gate.resolve();
  await worker.stop();
  expect(await queue.workers()).toEqual({});
});

test("node-resque's scheduler and promotion here share the delayed jobs", async ({ site, resque }) => {
  const [queue, scheduler] = [await connect(site, Queue), await connect(site, Scheduler)];
  await resque.push("q", "A", ["ours"], { delay: 1 });
  await queue.enqueueIn(3_600_000, "q", "A", ["removed"]);
  expect(await resque.remove("q", "A", ["removed"])).toBe(1);
  expect(await queue.scheduledAt("q", "A", ["removed"])).toEqual([]);
  await Promise.all(range(300).map((n) => queue.enqueueAt(1000 * (1 + (n % 3)), "q", "A", [n])));
  await scheduler.start();
  await once(scheduler, "transferredJob");
  await resque.promote();
  await expect.poll(() => resque.size("q")).toBe(301);
  expect(new Set(argsOf(await resque.peek("q", { limit: 1000 })))).toEqual(new Set([...range(300), "ours"]));
  expect(await resque.delayed()).toEqual([]);
});
