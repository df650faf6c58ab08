import { defineQueue, PermanentError } from "aftercommit";
import { DedupKeyBusy } from "aftercommit/store";
import { createTestKit, storeConformance } from "aftercommit/testing";
import { onTestFinished } from "vitest";
import { z } from "zod";
import { toStore } from "../../dist/store/open.js";
import { bulk, errorOf, expect, NO_JOBS, test } from "../support/test.mjs";

const quiet = { debug() {}, info() {}, warn() {}, error() {} };
const mails = defineQueue("mails", {
  schema: z.object({ to: z.string(), copies: z.number().default(1) }),
  retention: "none",
  retry: { attempts: 3, backoff: "1h" },
});

async function open(options) {
  const kit = await createTestKit({ now: "2030-01-01T00:00:00Z", logger: quiet, ...options });
  onTestFinished(() => kit.close());
  return { kit, client: kit.client };
}

test("workers run only when told, through all that their jobs enqueue", async () => {
  const { kit, client } = await open();
  const ran = [];
  client.work(defineQueue("first", { onDead: () => client.enqueue("z.alarm", "alarm") }), async (job) => {
    await client.enqueueWorkflow({
      a: { queue: "z.a", payload: "a" },
      b: { queue: "z.b", payload: "b", after: ["a"] },
    });
    throw new PermanentError(job.payload);
  });
  client.work("z.*", (job) => ran.push(job.payload));
  await client.enqueue("first", "no");
  await client.enqueue("unworked", 1);
  await client.enqueue("z.paused", 1);
  await client.queues.pause("z.paused");
  expect(await errorOf(client.jobs.wait("1", { timeout: 100 }))).toMatchObject({ code: "WAIT_TIMEOUT" });
  const { done, failed, dead } = await kit.runUntilEmpty();
  expect([ran.sort(), done.length, failed, dead[0].error.message]).toEqual([["a", "alarm", "b"], 3, [], "no"]);
});

test("the clock moves delays, retries, sleeps, rates and schedules", async () => {
  const { kit, client } = await open();
  const ran = [];
  const note = (what) => ran.push(`${kit.now().toISOString().slice(11, 16)} ${what}`);
  client.work(mails, (job) => note("mail") && job.attempt < 3 && Promise.reject(new Error("down")));
  client.work("naps", (job) => job.sleep("nap", "90m").then(() => note("awake")));
  client.work(defineQueue("slow", { limit: { rate: { max: 1, per: "100m" } } }), () => note("slow"));
  client.work("ticks", () => note("tick"));
  await client.schedule("s", { queue: "ticks", cron: "45 */2 * * *" });
  await client.enqueue(mails, { to: "ann" }, { delay: "10m" });
  await client.enqueue("naps", 1);
  await client.enqueueMany("slow", [{ payload: 1 }, { payload: 2 }]);
  await kit.runUntilEmpty();
  await kit.advance("15m");
  expect(ran).toEqual(["00:00 slow"]);
  await kit.runFor("3h");
  expect(ran.map((line) => line.replace(/^(?!00:00).* slow/, "later slow")).sort()).toEqual([
    "00:00 slow",
    "00:15 mail",
    "00:45 tick",
    "01:15 mail",
    "01:30 awake",
    "02:15 mail",
    "02:45 tick",
    "later slow",
  ]);
  expect(kit.now()).toEqual(new Date("2030-01-01T03:15:00Z"));
});

test("a run that cannot end says which queue is at work", async () => {
  const { kit, client } = await open({ runTimeout: 200 });
  client.work("restless", (job) => job.snooze(0));
  await client.enqueue("restless", 1);
  expect((await errorOf(kit.runUntilEmpty())).message).toContain("runTimeout of 200ms. Still at work: restless");
});

test("assertions see what was committed, also after it has run, and say what they found", async () => {
  const { kit, client } = await open();
  client.work(mails, () => {});
  await client.enqueue(mails, { to: "ann", copies: 2 }, { tenant: "acme" });
  await errorOf(
    client.transaction((tx) =>
      client.enqueue(mails, { to: "bob" }, { tx }).then(() => Promise.reject(new Error("no"))),
    ),
  );
  await kit.runUntilEmpty();
  await client.enqueue(mails, { to: "cy" }, { delay: "1h" });
  await kit.assertEnqueued(mails, { payload: { to: "ann" }, tenant: "acme", state: "done", times: 1 });
  await kit.assertEnqueued(mails, { runAt: new Date("2030-01-01T01:00:00Z") });
  await kit.assertNotEnqueued(mails, { payload: { to: "bob" } });
  expect((await kit.enqueued(mails)).map((job) => job.payload.to)).toEqual(["ann", "cy"]);
  expect(await errorOf(kit.assertEnqueued(mails, { payload: { to: "bob" } }))).toMatchObject({
    name: "AssertionError",
    message: expect.stringMatching(/'bob'.*found 0 among 2.*'ann'.*'cy'/s),
  });
  expect((await errorOf(kit.assertNotEnqueued(mails))).message).toContain("Expected 0");
  expect((await errorOf(kit.assertEnqueued(mails, { to: "ann" }))).code).toBe("UNKNOWN_OPTION");
});

test("inline, a call resolves once its jobs have run, and rejects if one fails", async () => {
  const { client } = await open({ mode: "inline" });
  const ran = [];
  const mailer = client.outboxed({ send: (to) => ran.push(to) }, { name: "mailer" });
  client.work("q", async (job) =>
    job.payload === "bad" ? Promise.reject(new Error("boom")) : mailer.send(job.payload),
  );
  await Promise.all([client.enqueue("q", "ann"), client.enqueue("q", "bob")]);
  await client.transaction(async () => {
    await mailer.send("cy");
    expect(ran.sort()).toEqual(["ann", "bob"]);
  });
  expect(ran).toContain("cy");
  await client.atomically([{ enqueue: "q", payload: "di" }]);
  expect(ran).toContain("di");
  expect((await errorOf(client.enqueue("q", "bad"))).message).toMatch(/Job \d+ of q failed: boom/);
});

test("in drop mode jobs are checked, and none is stored", async () => {
  const { kit, client } = await open({ mode: "drop" });
  const { id } = await client.enqueue(mails, { to: "ann" });
  await client.transaction((tx) => client.enqueue(mails, { to: "bob" }, { tx, after: [id] }));
  expect((await errorOf(client.enqueue(mails, {}))).code).toBe("INVALID_PAYLOAD");
  expect(await kit.runHandler("q", (job) => job.handOver(mails, { to: "cy" }).then(() => "ran"), 1)).toBe("ran");
  expect(await client.stats(mails)).toEqual(NO_JOBS);
});

test("runHandler runs one real job and no other, and gives its result or its error", async () => {
  const { kit, client } = await open();
  await client.enqueue(mails, { to: "waiting" });
  const handler = (job) => job.transaction((tx) => client.enqueue("log", job.payload, { tx }).then(() => job.tenant));
  expect(await kit.runHandler(mails, handler, { to: "ann" }, { tenant: "acme" })).toBe("acme");
  const error = new RangeError("no");
  expect(await errorOf(kit.runHandler(mails, () => Promise.reject(error), { to: "ann" }))).toBe(error);
  expect((await errorOf(kit.runHandler(mails, (job) => job.sleep("nap", "1h"), { to: "ann" }))).code).toBe(
    "JOB_SNOOZED",
  );
  await kit.assertEnqueued("log", { payload: { to: "ann", copies: 1 }, tenant: "acme" });
  expect(await client.stats(mails)).toEqual({ ...NO_JOBS, ready: 1 });
});

/** The names of the errors with which the cases fail, on a store that has some other methods. */
async function conformanceFailures(methodsOf) {
  const memory = await toStore("memory:");
  const open = async (settings) => {
    const real = await memory.open(settings);
    const changed = methodsOf(real);
    return new Proxy(real, { get: (_, key) => changed[key] ?? real[key]?.bind?.(real) ?? real[key] });
  };
  const results = await Promise.allSettled(storeConformance.map(({ run }) => run({ ...memory, open })));
  return results.filter(({ status }) => status === "rejected").map(({ reason }) => reason.name);
}

test("the conformance suite passes a store whose dedup keys are busy now and then", async () => {
  let calls = 0;
  const failures = await conformanceFailures((real) => ({
    enqueue: (jobs, tx) =>
      jobs.some((job) => job.dedup) && calls++ % 2 === 0 ? Promise.reject(new DedupKeyBusy()) : real.enqueue(jobs, tx),
  }));
  expect([failures, calls > 0]).toEqual([[], true]);
});

test.for([
  ["hides a refused settlement", (real) => ({ settle: (all) => real.settle(all).then(() => []) })],
  ["ignores limits", (real) => ({ claim: (request) => real.claim({ ...request, flow: null }) })],
  [
    "forgets parents",
    (real) => ({
      enqueue: (jobs, tx) =>
        real.enqueue(
          jobs.map((job) => ({ ...job, parents: null })),
          tx,
        ),
    }),
  ],
  ["swaps any record", (real) => ({ writeRecord: (write) => real.writeRecord({ ...write, version: undefined }) })],
])("the conformance suite fails a store that %s", async ([, fault]) => {
  const failures = await conformanceFailures(fault);
  expect(new Set(failures)).toEqual(new Set(["AssertionError"]));
  expect(failures.length).toBeLessThan(storeConformance.length / 4);
});

test("runHandler runs its own job, whatever the queue's turns and limits", async () => {
  const { kit, client } = await open();
  const queue = defineQueue("q", { fair: true, limit: { rate: { max: 1, per: "1m" } } });
  await client.enqueue(queue, "old", { tenant: "a" });
  for (const payload of ["new", "newer"]) {
    expect(await kit.runHandler(queue, (job) => job.payload, payload, { tenant: "b" })).toBe(payload);
  }
  await kit.assertEnqueued(queue, { payload: "old", state: "ready" });
});

test("runFor lets a queue run at its full rate", async () => {
  const { kit, client } = await open();
  const queue = defineQueue("q", { limit: { rate: { max: 1, per: "1m" } } });
  const minutes = [];
  client.work(queue, () => void minutes.push(kit.now().getUTCMinutes()));
  await client.enqueueMany(queue, bulk(5));
  await kit.runFor("5h");
  expect(minutes).toEqual([0, 1, 2, 3, 4]);
});

test("an assertion that could never fail is refused", async () => {
  const { kit, client } = await open();
  await client.enqueue("q", 1, { delay: "1h" });
  await kit.assertEnqueued("q", { runAt: "2030-01-01T01:00:00Z" });
  expect((await errorOf(kit.assertNotEnqueued("q", { state: "redy" }))).field).toBe("state");
  expect((await errorOf((await open({ mode: "drop" })).kit.assertNotEnqueued("q"))).message).toContain('"drop"');
});
