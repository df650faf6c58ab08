import { defineQueue, PermanentError } from "aftercommit";
import { bulk, deferred, errorOf, events, expect, next, test, untilStats } from "../support/test.mjs";

const fail = (job) => {
  throw new Error(`try ${job.attempt}`);
};

test("an exhausted job is dead, with each attempt's error, and calls the hook", async ({ client }) => {
  const hook = deferred();
  const queue = defineQueue("q", { retry: { attempts: 3, backoff: 0 }, onDead: (...args) => hook.resolve(args) });
  const { id } = await client.enqueue(queue, { n: 1 });
  client.work(queue, fail);
  expect(await hook.promise).toMatchObject([{ id, payload: { n: 1 }, attempt: 3 }, { message: "try 3" }]);
  const job = await client.jobs.get(id);
  expect(job).toMatchObject({ state: "dead", attempt: 3, finishedAt: expect.any(Date) });
  expect(job.errors).toMatchObject([1, 2, 3].map((n) => ({ attempt: n, message: `try ${n}`, at: expect.any(Date) })));
  expect(job.errors[0].stack).toContain("retries.test");
});

test("a handler's failure is logged once for its queue, unless something listens for it", async ({ client, store }) => {
  const failTwo = async (name, consume) => {
    const queue = defineQueue(name, { retry: { backoff: "1h" } });
    await client.enqueueMany(queue, bulk(2));
    await consume(queue);
    await untilStats(client, name, { scheduled: 2 });
  };
  await failTwo("pulled", async (queue) => {
    for (const delivery of await client.receive(queue, { max: 2 })) await delivery.nack();
  });
  await failTwo("unheard", (queue) => client.work(queue, fail));
  await expect.poll(() => store.warnings()).toContain("unheard");
  const heard = events(client, "failed", 2);
  await failTwo("heard", (queue) => client.work(queue, fail));
  await heard;
  expect(store.warnings().match(/of \w+ failed.*/g)).toEqual(["of unheard failed, and will run again: try 1"]);
});

test.for([
  ["fixed", "1m", [60_000, 60_000, 60_000]],
  ["a list", ["1m", "1h"], [60_000, 3_600_000, 3_600_000]],
  ["exponential", { base: "1m", factor: 3, max: "5m", jitter: 0 }, [60_000, 180_000, 300_000]],
  ["a function", (attempt, error) => attempt * 60_000 + error.message.length, [60_005, 120_005, 180_005]],
])("backoff can be %s", async ([, backoff, waits], { store }) => {
  const now = Date.now();
  const client = await store.connect({ clock: () => now });
  // A first attempt that began by itself could end before runNow, which would then cut its backoff.
  const { id } = await client.enqueue("q", 1, { delay: "1d" });
  client.work(defineQueue("q", { retry: { backoff } }), fail);
  for (const wait of waits) {
    const failed = next(client, "failed");
    await client.jobs.runNow(id);
    expect((await failed).delay).toBe(wait);
    expect(await client.jobs.get(id)).toMatchObject({ state: "scheduled", runAt: new Date(now + wait) });
  }
});

test("a backoff function that throws does not strand the job", async ({ client, store }) => {
  client.work(defineQueue("q", { retry: { attempts: 2, backoff: () => "never" } }), fail);
  await client.enqueue("q", 1);
  await untilStats(client, "q", { dead: 1 });
  expect(store.warnings()).toContain("backoff function");
});

test("unlimited retries go on, and keep a bounded list of errors", async ({ client }) => {
  client.work(defineQueue("q", { retry: { attempts: Infinity, backoff: 0 } }), (job) => job.attempt > 120 || fail(job));
  const { id } = await client.enqueue("q", 1);
  await client.jobs.wait(id);
  const { attempt, errors } = await client.jobs.get(id);
  expect([attempt, errors.length, errors[0].attempt, errors.at(-1).attempt]).toEqual([121, 100, 1, 120]);
});

test("a PermanentError ends the retries at once", async ({ client }) => {
  const { id } = await client.enqueue("q", 1);
  client.work("q", () => Promise.reject(new PermanentError("no such card")));
  expect(await errorOf(client.jobs.wait(id))).toMatchObject({ code: "JOB_DEAD", cause: { message: "no such card" } });
  expect(await client.jobs.get(id)).toMatchObject({ state: "dead", attempt: 1 });
});

test("many snoozes spend no attempt, and do not lengthen the backoff", async ({ client, store }) => {
  // Each is two commits, and the pooler makes the server plan both anew.
  let snoozes = store.isSqlite ? 1200 : 100;
  const queue = defineQueue("q", { retry: { attempts: 2, backoff: ["1h", "9h"] } });
  const { id } = await client.enqueue(queue, 1);
  client.work(queue, (job) => (snoozes-- > 0 ? job.snooze(0) : fail(job)));
  const { job, error, delay } = await next(client, "failed");
  expect([job.attempt, error.message, delay], store.warnings()).toEqual([1, "try 1", 3_600_000]);
  expect(await client.jobs.get(id)).toMatchObject({ state: "scheduled", attempt: 1, errors: [{ message: "try 1" }] });
});

test("a snoozed job waits for its time", async ({ client, store }) => {
  let runs = 0;
  const { id } = await client.enqueue("q", 1);
  client.work("q", (job) => (++runs === 1 ? job.snooze("1h") : job.attempt));
  await next(client, "snoozed");
  expect((await client.jobs.get(id)).state).toBe("scheduled");
  store.advance(3_600_000);
  expect(await client.jobs.wait(id)).toBe(1);
});

test.for(["7d", "none"])("a dead job goes to the dead-letter queue (retention %s)", async (retention, { client }) => {
  const queue = defineQueue("q", { retry: { attempts: 2, backoff: 0 }, deadLetter: "failed", retention });
  const { id } = await client.enqueue(queue, { n: 1 }, { tenant: "acme", headers: { trace: "t" } });
  client.work(queue, fail);
  const { error } = await next(client, "dead");
  const letters = await client.receive("failed", { max: 10 });
  expect(letters).toMatchObject([{ payload: { n: 1 }, tenant: "acme", attempt: 1 }]);
  expect(letters[0].headers).toEqual({
    trace: "t",
    "aftercommit-origin-queue": "q",
    "aftercommit-origin-id": id,
    "aftercommit-died-at": error.at.toISOString(),
    "aftercommit-attempts": "2",
    "aftercommit-error": "try 2",
  });
});

test("a worker that has only the queue's name follows the policy that a producer stated", async ({ client, store }) => {
  await client.enqueue(defineQueue("q", { retry: { attempts: 2, backoff: 0 } }), 1);
  await client.close();
  const other = await store.connect();
  other.work("q", fail);
  expect((await next(other, "dead")).job.attempt).toBe(2);
});

test("a hook or listener that throws harms nothing", async ({ client, store }) => {
  const queue = defineQueue("q", { retry: { attempts: 1 }, onDead: fail });
  client.on("started", () => Promise.reject(new Error("listener")));
  await client.enqueueMany(queue, [{ payload: 0 }, { payload: 1 }]);
  client.work(queue, (job) => job.payload || fail(job));
  await untilStats(client, "q", { done: 1, dead: 1 });
  await expect.poll(() => store.warnings()).toMatch(/"started" listener threw.*onDead of q threw/s);
});
