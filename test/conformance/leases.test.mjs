import { setTimeout as sleep } from "node:timers/promises";
import { defineQueue } from "aftercommit";
import { startProcess } from "../support/processes.mjs";
import {
  aborted,
  bulk,
  deferred,
  errorOf,
  expect,
  forever,
  next,
  range,
  sqlTest,
  test,
  untilStats,
} from "../support/test.mjs";

test("a killed worker's job returns after one lease, and a healthy job of many leases is left alone", async ({
  store,
}) => {
  const client = await store.connect();
  const queue = defineQueue("q", { lease: "1s", timeout: "2h" });
  const { id } = await client.enqueue(queue, "orphan");
  const doomed = startProcess(store, ({ client, defineQueue, send }) => {
    const handler = () => new Promise(() => send("started"));
    client.work(defineQueue("q", { lease: "1s", timeout: "2h" }), handler, { concurrency: 1 });
  });
  await doomed.received();
  const healthy = await client.enqueue(queue, "healthy");
  const handler = async (job) => (job.payload === "healthy" ? sleep(5000, job.attempt) : job.attempt);
  for (const worker of [client, await store.connect()]) worker.work(queue, handler);
  await doomed.kill();
  expect(await client.jobs.wait(id)).toBe(2);
  expect((await client.jobs.get(id)).errors).toMatchObject([{ code: "LEASE_LOST" }]);
  expect(await client.jobs.wait(healthy.id)).toBe(1);
});

test("a blocked event loop loses the lease, is told why, and one outcome is stored", async ({ store }) => {
  const client = await store.connect();
  const { id } = await client.enqueue("q", 1);
  const blocked = startProcess(
    store,
    ({ client, defineQueue, send, flag }) => {
      let signal;
      client.on("lost", ({ error }) => send({ code: error.code, message: error.message, aborted: signal.aborted }));
      client.work(defineQueue("q", { lease: "1s" }), (job) => {
        signal = job.signal;
        send("spinning");
        while (!process.getBuiltinModule("fs").existsSync(flag));
        return "stale";
      });
    },
    { flag: `${store.path}.flag` },
  );
  await blocked.received();
  client.work("q", () => "fresh");
  await client.jobs.wait(id);
  process.getBuiltinModule("fs").writeFileSync(`${store.path}.flag`, "");
  const [, lost] = await blocked.received(2);
  expect(lost).toEqual({
    code: "LEASE_LOST",
    message: expect.stringContaining("event loop was blocked"),
    aborted: true,
  });
  expect(await client.jobs.get(id)).toMatchObject({ state: "done", result: "fresh" });
});

test("a job that kills its process dies after a bounded number of crashes, and the others finish", async ({
  store,
}) => {
  const client = await store.connect();
  const { id } = await client.enqueue("q", "poison");
  await client.enqueueMany("q", bulk(10));
  const main = ({ client, defineQueue, send }) => {
    client.on("dead", () => send("dead"));
    const queue = defineQueue("q", { lease: 500, retry: { attempts: 3, backoff: 10 }, deadLetter: "failed" });
    client.work(queue, async (job) => {
      await new Promise((resolve) => setTimeout(resolve, job.payload === "poison" ? 5 : 50));
      if (job.payload === "poison") process.kill(process.pid, "SIGKILL");
    });
  };
  let crashes = 0;
  while (
    await startProcess(store, main)
      .received()
      .then(
        () => false,
        () => true,
      )
  )
    expect(++crashes).toBeLessThan(4);
  await untilStats(client, "q", { done: 10, dead: 1 });
  expect(crashes).toBe(3);
  expect((await client.jobs.get(id)).errors.at(-1).message).toContain("crashed");
  expect((await client.stats("failed")).ready).toBe(1);
});

sqlTest(
  "a timed-out handler keeps its job until it ends, and its late commit is refused",
  async ({ client, store }) => {
    const effects = await store.effects();
    const queue = defineQueue("q", { timeout: 500, retry: { attempts: 2, backoff: 0 } });
    const steps = [];
    const handler = async (job) => {
      steps.push(`start ${job.attempt}`);
      if (job.attempt > 1) return;
      await aborted(job.signal);
      // It stays busy for longer than another worker needs to poll.
      await sleep(1500);
      steps.push((await errorOf(job.transaction((tx) => effects.add(tx, "late")))).code);
    };
    for (const worker of [client, await store.connect()]) worker.work(queue, handler);
    await client.jobs.wait((await client.enqueue(queue, 1)).id);
    expect(steps).toEqual(["start 1", "JOB_TIMEOUT", "start 2"]);
    expect(await effects.all()).toEqual([]);
  },
);

test("a handler that never ends gives up its slot after abortGrace", async ({ client, store }) => {
  const queue = defineQueue("q", { timeout: 200, retry: { attempts: 1 } });
  await client.enqueueMany(queue, bulk(2));
  client.work(queue, (job) => job.payload || forever(), { concurrency: 1, abortGrace: 50 });
  await untilStats(client, "q", { dead: 1, done: 1 });
  expect(store.warnings()).toContain("ignores job.signal");
});

test("progress resets the inactivity timeout, and not the total one", async ({ client }) => {
  const queue = defineQueue("q", { inactivityTimeout: 500, timeout: 1500, retry: { attempts: 1 } });
  const [quiet, busy] = await client.enqueueMany(queue, [{ payload: "quiet" }, { payload: "busy" }]);
  client.work(queue, async (job) => {
    while (!job.signal.aborted) await sleep(20).then(() => job.payload === "busy" && job.progress());
  });
  await untilStats(client, "q", { dead: 2 });
  expect((await client.jobs.get(quiet.id)).errors).toMatchObject([{ code: "JOB_INACTIVE" }]);
  expect((await client.jobs.get(busy.id)).errors).toMatchObject([{ code: "JOB_TIMEOUT" }]);
});

test.for([
  ["cancel", true],
  ["cancel", false],
  ["delete", true],
])("%s from another client aborts the signal (wake-ups: %s)", async ([action, wakeups], { store }) => {
  const [client, operator] = [await store.connect({ wakeups }), await store.connect({ wakeups })];
  const reason = deferred();
  const { id } = await client.enqueue("q", 1);
  const worker = client.work(defineQueue("q", { lease: "1h" }), async (job) =>
    reason.resolve(await aborted(job.signal)),
  );
  await next(client, "started");
  expect(await operator.jobs[action](id)).toBe(1);
  expect((await reason.promise).code).toBe("JOB_CANCELLED");
  await worker.stop();
  await untilStats(client, "q", { cancelled: action === "cancel" ? 1 : 0 });
});

test("processes whose clocks are ten minutes off agree on due times and leases", async ({ store }) => {
  const client = await store.connect();
  await client.enqueue("q", "later", { delay: "5m" });
  const main = async ({ client, defineQueue }) => {
    const queue = defineQueue("q", { lease: "1s" });
    client.work(queue, () => new Promise((resolve) => setTimeout(resolve, 2500)), { concurrency: 1 });
    await client.enqueue(queue, "soon", { delay: 100, expiresIn: "1m" });
  };
  const before = ({ skew }) => {
    const Real = Date;
    globalThis.Date = class extends Real {
      static now = () => Real.now() + skew;
      constructor(...args) {
        super(...(args.length > 0 ? args : [Real.now() + skew]));
      }
    };
  };
  startProcess(store, main, { skew: 600_000 }, { before, env: { TZ: "Pacific/Kiritimati" } });
  startProcess(store, main, { skew: -600_000 }, { before, env: { TZ: "America/St_Johns" } });
  await untilStats(client, "q", { done: 2, scheduled: 1 });
  expect((await client.jobs.list("q", { state: "done" })).jobs.map((job) => job.attempt)).toEqual([1, 1]);
});

test("ten processes that start at once on an empty store all work", async ({ store }) => {
  const main = async ({ client, send }) => send(await client.enqueue("q", 1));
  await Promise.all(range(10).map(() => startProcess(store, main, {}, { options: { timeout: "30s" } }).received()));
  expect((await (await store.connect({ migrate: false })).stats("q")).ready).toBe(10);
});
