import { once } from "node:events";
import { connect } from "node:net";
import { hostname } from "node:os";
import { startProcess } from "../support/processes.mjs";
import { startProxy } from "../support/proxy.mjs";
import { aborted, deferred, expect, forever, range } from "../support/test.mjs";
import { argsOf, cutAnswer, test } from "./support.mjs";

const pushAll = (resque, queue, values) => Promise.all(values.map((value) => resque.push(queue, "A", [value])));
const untilProcessed = (resque, count) => expect.poll(async () => (await resque.stats()).processed).toBe(count);

test("queues are served in order, each place is a worker to Ruby, and stop gives back what runs", async ({
  site,
  resque,
}) => {
  await pushAll(resque, "low", [1, 2, 3]);
  await pushAll(resque, "high", [0]);
  const jobs = [];
  const worker = resque.work(["high", "low"], (job) => jobs.push(job) && forever(), { concurrency: 3 });
  await expect.poll(() => argsOf(jobs)).toEqual([0, 1, 2]);
  const workers = await resque.workers();
  expect(workers.map(({ job }) => job.queue)).toEqual(["high", "low", "low"]);
  const [host, pid, queues] = workers[0].id.split(":");
  expect([host === hostname(), Number.parseInt(pid, 10), queues]).toEqual([false, process.pid, "high,low"]);
  expect(await site.redis.hget("workers:heartbeat", workers[0].id)).toMatch(/^\d{4}-.*T.*Z$/);
  expect(await site.redis.get(`worker:${workers[0].id}:started`)).toMatch(/^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d \+0000$/);

  await worker.stop({ grace: 0 });
  expect(jobs[0].signal.reason.code).toBe("WORKER_STOPPED");
  expect(argsOf(await resque.peek("low"))).toEqual([1, 2, 3]);
  expect(await site.keys()).toEqual(["queue:high", "queue:low", "queues"]);
});

test("stop lets a running job finish, and starts no other", async ({ resque }) => {
  await pushAll(resque, "q", [1, 2]);
  const [started, gate] = [deferred(), deferred()];
  const worker = resque.work("q", () => started.resolve() ?? gate.promise);
  await started.promise;
  const stopped = worker.stop();
  expect(await resque.stats()).toMatchObject({ workers: 1 });
  gate.resolve();
  await stopped;
  expect(await resque.stats()).toMatchObject({ processed: 1, pending: 1, workers: 0 });
});

test("what cannot run goes to the failed list whole, and blocks nothing", async ({ site, resque }) => {
  const junk = ["{", "", "null", '{"class":1}', '{"class":"A","args":3}', '{"class":"A","args":["\xe9"]}'];
  const big = '{"class":"A","args":[9007199254740993]}';
  await site.redis.rpush("queue:q", ...junk.map((text) => Buffer.from(text, "latin1")), big);
  await site.redis.rpush("queue:q", '{"class":"toString","args":[]}', '{"class":"Odd"}', '{"class":"A","args":[1]}');
  const seen = [];
  resque.work("q", { A: ({ args }) => seen.push(args), Odd: () => Promise.reject(Object.create(null)) });
  await untilProcessed(resque, 10);
  const failures = await resque.failed.list();
  expect([seen, failures.length, argsOf(failures.slice(0, 6))]).toEqual([[[1]], 9, junk]);
  expect(String(failures[6].record)).toContain(big);
  expect(failures[7].error).toContain('no handler for the class "toString"');
});

test("the jobs of a killed process go back to the head of their queue", async ({ site, resque }) => {
  await pushAll(resque, "q", [0, 0, 1, 2, 3]);
  const main = async ({ load, send, url, namespace }) => {
    const resque = await (await load("aftercommit/resque")).openResque(url, { namespace });
    resque.work("q", ({ args }) => new Promise(() => send(args)), { concurrency: 3, lease: "300ms" });
  };
  const child = startProcess({ ...site, url: "memory:" }, main, { url: site.url, namespace: site.namespace });
  await child.received(3);
  await child.kill();
  expect(await resque.size("q")).toBe(2);
  resque.work("another", () => {});
  await expect.poll(async () => argsOf(await resque.peek("q"))).toEqual([0, 0, 1, 2, 3]);
  expect((await resque.workers()).map(({ queues }) => queues)).toEqual([["another"]]);
});

test("a heartbeat renews the lease, and lists a worker again that a tool has pruned", async ({ site, resque }) => {
  resque.work("q", () => {}, { lease: "300ms" });
  await expect.poll(() => resque.workers()).toHaveLength(1);
  const leaseEnd = async () => Number((await site.redis.zrange("aftercommit:consumers", 0, 0, "WITHSCORES"))[1]);
  const before = await leaseEnd();
  await site.redis.del("workers");
  await expect.poll(() => resque.workers()).toHaveLength(1);
  await expect.poll(leaseEnd).toBeGreaterThan(before);
});

test("a worker that was taken for dead is told, counts nothing, and goes on", async ({ site, resque }) => {
  const proxy = await startProxy(site);
  const [started, seen] = [deferred(), []];
  await pushAll(resque, "q", ["slow"]);
  const handler = async ({ signal }) => {
    if (seen.push("run") > 1) return;
    started.resolve();
    seen.push((await aborted(signal)).code);
    throw new Error("late");
  };
  (await site.open(proxy.url)).work("q", handler, { lease: "300ms" });
  await started.promise;
  proxy.onRequest = (_data, link) => link.cut() && false;
  resque.work("another", () => {});
  await expect.poll(() => resque.size("q")).toBe(1);
  proxy.onRequest = () => true;
  await untilProcessed(resque, 1);
  expect(seen).toEqual(["run", "LEASE_LOST", "run"]);
  expect(await resque.stats()).toMatchObject({ failed: 0, pending: 0, workers: 2 });
});

test("a claim whose answer is lost strands nothing", async ({ site, resque }) => {
  const [proxy, seen] = [await startProxy(site), []];
  await pushAll(resque, "q", range(5));
  const cut = cutAnswer(proxy, '"answered"', '"class"');
  (await site.open(proxy.url)).work("q", ({ args }) => seen.push(args[0]), { concurrency: 3 });
  await cut;
  await untilProcessed(resque, 5);
  expect(seen).toEqual(range(5));
});

test("a claim that arrives after it was given up takes nothing", async ({ site, resque }) => {
  const [proxy, late, started] = [await startProxy(site), deferred(), deferred()];
  await pushAll(resque, "q", [0]);
  (await site.open(proxy.url)).work("q", () => {});
  await untilProcessed(resque, 1);
  proxy.onRequest = (data, link) => {
    if (!data.includes('"answered"')) return true;
    proxy.onRequest = () => true;
    late.resolve(data);
    return link.cut() && false;
  };
  const request = await late.promise;
  await pushAll(resque, "q", [1]);
  await untilProcessed(resque, 2);
  proxy.onRequest = (data) => (data.includes('"answered"') ? Boolean(started.resolve()) : true);
  await started.promise;
  await pushAll(resque, "q", [2]);

  const socket = connect(Number(new URL(site.url).port), "127.0.0.1");
  site.onClose(() => socket.destroy());
  socket.write(request);
  await once(socket, "data");
  expect(await resque.size("q")).toBe(1);
  proxy.onRequest = () => true;
  proxy.cutAll();
});

test("an outcome whose answer is lost counts once, and leaves an identical job held", async ({ site, resque }) => {
  const proxy = await startProxy(site);
  await pushAll(resque, "q", ["twin", "twin"]);
  const cut = cutAnswer(proxy, '"outcome"', ":1\r\n");
  let runs = 0;
  const handler = () => (++runs === 1 ? Promise.reject(new Error("no")) : forever());
  const worker = (await site.open(proxy.url)).work("q", handler, { concurrency: 2 });
  await cut;
  // Its place is free only once the outcome has been sent again.
  await pushAll(resque, "q", ["next"]);
  await expect.poll(() => runs).toBe(3);
  await worker.stop({ grace: 0 });
  expect(argsOf(await resque.peek("q"))).toEqual(["twin", "next"]);
  expect([await resque.stats(), await resque.failed.count()]).toMatchObject([{ processed: 1, failed: 1 }, 1]);
  expect(site.warnings).toEqual([expect.stringContaining("is held up")]);
});
