import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { defineQueue } from "aftercommit";
import {
  aborted,
  bulk,
  deferred,
  errorOf,
  events,
  expect,
  forever,
  NO_JOBS,
  next,
  range,
  test,
  untilStats,
} from "../support/test.mjs";

test("a handler gets the job's fields, and its value is the result", async ({ client, store }) => {
  const { id } = await client.enqueue("q", { n: 1 }, { tenant: "acme", headers: { a: "b" } });
  (await store.connect()).work("q", ({ id, queue, payload, attempt, tenant, headers, signal }) => {
    return { id, queue, payload, attempt, tenant, headers, aborted: signal.aborted };
  });
  const fields = { id, queue: "q", payload: { n: 1 }, attempt: 1, tenant: "acme", headers: { a: "b" }, aborted: false };
  expect(await client.jobs.wait(id)).toEqual(fields);
  expect(await client.jobs.get(id)).toMatchObject({ state: "done", attempt: 1, result: fields });
});

test("several clients share a backlog, and run each job once", async ({ client, store }) => {
  await client.enqueueMany("q", bulk(10_000));
  const seen = [];
  for (const _ of range(3))
    (await store.connect()).work("q", (job) => void seen.push(job.payload), { concurrency: 50 });
  await untilStats(client, "q", { done: 10_000 });
  expect(seen.sort((a, b) => a - b)).toEqual(range(10_000));
});

test("concurrency is reached and never passed", async ({ client }) => {
  await client.enqueueMany("q", bulk(200));
  const full = deferred();
  let [running, peak] = [0, 0];
  const handler = async () => {
    peak = Math.max(peak, ++running);
    if (running === 7) full.resolve();
    await full.promise;
    await new Promise(setImmediate);
    running--;
  };
  client.work("q", handler, { concurrency: 7 });
  await untilStats(client, "q", { done: 200 });
  expect(peak).toBe(7);
});

test("a worker with a slow handler claims only what it can run", async ({ client, store }) => {
  await client.enqueueMany("q", bulk(20));
  for (const worker of [client, await store.connect()]) {
    worker.work("q", (job) => aborted(job.signal), { concurrency: 1 });
    await next(worker, "started");
  }
  expect(await client.stats("q")).toEqual({ ...NO_JOBS, running: 2, ready: 18 });
});

test("a worker whose handler turns slow gives back what it had prefetched", async ({ client }) => {
  await client.enqueueMany("q", bulk(600));
  const stuck = deferred();
  const handler = (job) => {
    if (job.payload < 300) return;
    stuck.resolve();
    return aborted(job.signal);
  };
  const released = next(client, "released");
  client.work("q", handler, { concurrency: 1 });
  await Promise.all([stuck.promise, released]);
  await untilStats(client, "q", { done: 300, running: 1, ready: 299 });
  expect((await client.jobs.list("q", { state: "ready", limit: 1 })).jobs).toMatchObject([
    { payload: 301, attempt: 0 },
  ]);
});

test("with wake-ups off, polling finds new jobs", async ({ client, store }) => {
  const polling = await store.connect({ wakeups: false });
  polling.work("q", () => "found");
  await expect.poll(() => polling.health().lastCycleAt).toBeDefined();
  expect(await client.jobs.wait((await client.enqueue("q", 1)).id)).toBe("found");
  expect(polling.health()).toMatchObject({ ok: true, wakeups: "off" });
});

test("events tell each step after it is stored", async ({ client }) => {
  const told = [];
  for (const name of ["started", "failed", "snoozed", "done"])
    client.on(name, ({ job }) => told.push(`${name} ${job.attempt}`));
  const stateAtDone = next(client, "done").then(({ job }) => client.jobs.get(job.id));
  let runs = 0;
  await client.enqueue("q", 1);
  client.work(defineQueue("q", { retry: { backoff: 50 } }), (job) => {
    if (++runs === 1) throw new Error("once");
    if (runs === 2) job.snooze(50);
  });
  expect((await stateAtDone).state).toBe("done");
  expect(told).toEqual(["started 1", "failed 1", "started 2", "snoozed 2", "started 2", "done 2"]);
});

test("progress can be read from another client while the job runs", async ({ client, store }) => {
  const reported = deferred();
  const { id } = await client.enqueue("q", 1);
  client.work("q", async (job) => {
    void job.progress({ rows: 1 });
    reported.resolve(job.progress({ rows: 2 }));
    await aborted(job.signal);
  });
  await reported.promise;
  expect(await (await store.connect()).jobs.get(id)).toMatchObject({ state: "running", progress: { rows: 2 } });
});

test("the last progress is kept, even if the handler did not wait for it", async ({ client, store }) => {
  const results = await client.enqueueMany("q", bulk(2));
  client.work("q", (job) => {
    if (job.payload === 0) return void job.progress(100);
    return store.transact(job, () => job.progress(100));
  });
  await untilStats(client, "q", { done: 2 });
  for (const { id } of results) expect((await client.jobs.get(id)).progress).toBe(100);
});

test("waiting for a result ends on a timeout, a signal, a cancellation or a missing job", async ({ client }) => {
  const { id } = await client.enqueue("q", 1);
  expect((await errorOf(client.jobs.wait(id, { timeout: 20 }))).code).toBe("WAIT_TIMEOUT");
  expect((await errorOf(client.jobs.wait(id, { signal: AbortSignal.timeout(20) }))).name).toBe("TimeoutError");
  const waiting = errorOf(client.jobs.wait(id));
  await client.jobs.cancel(id);
  expect((await waiting).code).toBe("JOB_CANCELLED");
  expect((await errorOf(client.jobs.wait("404"))).code).toBe("JOB_NOT_FOUND");
});

test("stop lets running jobs finish within the grace, and starts no more", async ({ client }) => {
  await client.enqueueMany("q", bulk(5));
  const finish = deferred();
  const worker = client.work("q", () => finish.promise, { concurrency: 2 });
  await events(client, "started", 2);
  const stopped = worker.stop({ grace: "1m" });
  finish.resolve();
  expect(await stopped).toEqual({ released: [], unreleased: [] });
  expect(await client.stats("q")).toEqual({ ...NO_JOBS, done: 2, ready: 3 });
});

test.for([
  ["heeds its signal", (job) => aborted(job.signal).then((reason) => Promise.reject(reason))],
  ["returns early", (job) => aborted(job.signal)],
  ["ignores its signal", forever],
])("past the grace, a job whose handler %s goes back with no attempt spent", async ([, handler], { client }) => {
  const queue = defineQueue("q", { retry: { attempts: 1 }, lease: "1h" });
  const { id } = await client.enqueue(queue, 1);
  let signal;
  const worker = client.work(queue, (job) => {
    signal = job.signal;
    return handler(job);
  });
  await next(client, "started");
  expect(await worker.stop({ grace: 50 })).toEqual({ released: [id], unreleased: [] });
  expect(signal.reason.code).toBe("WORKER_STOPPED");
  client.work(queue, (job) => job.attempt);
  expect(await client.jobs.wait(id)).toBe(1);
});

test("stopping in the middle of a fast drain leaves no job held", async ({ client }) => {
  await client.enqueueMany("q", bulk(20_000));
  let runs = 0;
  const stopped = deferred();
  const worker = client.work("q", () => void (++runs === 3000 && stopped.resolve(worker.stop())));
  expect((await stopped.promise).unreleased).toEqual([]);
  expect(await client.stats("q")).toEqual({ ...NO_JOBS, done: runs, ready: 20_000 - runs });
});

test("a process ends by itself once its workers have stopped, whatever its logger does", async ({ store }) => {
  const program = `
    import { connect, PermanentError } from "aftercommit";
    const fail = async () => { throw new Error("no disk"); };
    const client = await connect(process.argv[1], { logger: { debug: fail, info: fail, warn: fail, error: fail } });
    const worker = client.work("q", () => { throw new PermanentError("no"); });
    await client.jobs.wait((await client.enqueue("q", 1)).id).catch((error) => console.log(error.code));
    await worker.stop();
    console.log((await client.receive("q", { wait: 100 })).length);`;
  const running = promisify(execFile)(process.execPath, ["--input-type=module", "-e", program, store.url]);
  store.onClose(() => running.child.kill("SIGKILL"));
  expect(await running).toEqual({ stdout: "JOB_DEAD\n0\n", stderr: expect.stringContaining("no disk") });
});

test("a closed client waits for no job", async ({ client }) => {
  await client.close();
  expect((await errorOf(client.jobs.wait("1"))).code).toBe("CLIENT_CLOSED");
});
