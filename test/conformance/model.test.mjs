// Random mixes of order keys, dedup, limits, fairness and pauses, each step compared with a simple model.
import { defineQueue, PermanentError } from "aftercommit";
import fc from "fast-check";
import { QueueModel } from "../support/queue-model.mjs";
import { expect, test } from "../support/test.mjs";

const SEED = Number(process.env.MODEL_SEED ?? 3);
const RUNS = Number(process.env.MODEL_RUNS ?? 10);

const one = fc.constantFrom;
const maybe = (...values) => one(undefined, ...values);
const upTo = (max) => fc.integer({ min: 1, max });
const tenant = maybe("a", "b", "c");
const dedup = fc.oneof(
  fc.record({ key: one("x", "y"), mode: one("ignore", "replace"), window: maybe(300, 1000) }),
  fc.record({ key: one("x", "y"), mode: one("throttle"), window: one(300, 1000) }),
);
const entry = fc.record({
  tenant,
  orderKey: maybe(undefined, "k", "k", "l", "m"),
  priority: maybe(undefined, undefined, 1, -1),
  delay: maybe(undefined, undefined, undefined, 200),
  cost: maybe(undefined, 2, 7),
  dedup: fc.option(dedup, { nil: undefined, freq: 2 }),
});
const limit = fc.record({ concurrency: maybe(1, 2, 5), rate: maybe({ max: 3, per: 1000 }, { max: 8, per: 1000 }) });
const step = (weight, kind, fields) => ({ weight, arbitrary: fc.record({ kind: one(kind), ...fields }) });
const steps = fc.oneof(
  step(5, "enqueue", { entries: fc.array(entry, { minLength: 1, maxLength: 9 }), tx: maybe("commit", "roll back") }),
  step(8, "receive", { max: upTo(12), runs: one(false, false, true), lease: one(300, 1e7, 1e7) }),
  step(7, "settle", { picks: fc.array(fc.tuple(fc.nat(), one("ack", "ack", "nack", "kill")), { maxLength: 8 }) }),
  step(3, "advance", { ms: one(100, 200, 500, 1000) }),
  step(3, "modify", { pick: fc.nat(), action: one("retry", "retry", "skip", "cancel", "delete", "runNow") }),
  step(1, "pause", { tenant, paused: one(true, false, false) }),
  step(1, "setLimits", { scope: one("limit", "tenantLimit", "a"), limit: fc.option(limit, { freq: 2 }) }),
);
const scenario = fc.record({
  fair: fc.boolean(),
  dead: one("block", "skip"),
  steps: fc.array(steps, { minLength: 30, maxLength: 60 }),
});

const STEPS = {
  async enqueue({ client, store, queue, model }, { entries, tx }) {
    if (tx === "roll back" && store.isRedis) return;
    const jobs = entries.map((options) => ({ ...options, payload: ++model.payloads }));
    const undo = new Error("undo");
    const inside = (tx) => client.enqueueMany(queue, jobs, { tx });
    if (tx === "roll back") {
      return expect(client.transaction((tx) => inside(tx).then(() => Promise.reject(undo)))).rejects.toBe(undo);
    }
    const results = await (tx ? store.transact(client, inside) : inside(undefined));
    jobs.forEach((options, index) => {
      const [job, outcome] = model.enqueue(options);
      job.id ??= results[index].id;
      expect(results[index]).toEqual({ id: job.id, outcome });
    });
  },

  async receive({ client, queue, model, seen }, { max, runs, lease }) {
    const deliveries = await client.receive(queue, { max, runs, lease });
    if (deliveries.length > 1) seen.add("a batch");
    let last;
    for (const delivery of deliveries) {
      const job = model.jobs.find(({ id }) => id === delivery.id);
      if (runs && job.state === "blocked") {
        seen.add("a run");
        expect(job).toBe(model.lineOf(last.orderKey).find(({ state }) => state !== "running"));
        expect([job.tenant, job.runAt <= model.now]).toEqual([last.tenant, true]);
      } else if (runs && last) expect(job.state).toBe("ready");
      else expect(job).toBe(model.next());
      expect([model.mayStart(job), delivery.payload]).toEqual([true, job.payload]);
      model.start(job, lease);
      last = Object.assign(job, { delivery });
    }
    // A claim of runs may stop short, but never at nothing.
    if (deliveries.length < (runs ? 1 : max)) expect(model.next()).toBeUndefined();
    if (deliveries.length < max && model.jobs.some(({ state }) => state === "ready")) seen.add("a job held back");
    expect(deliveries.length).toBeLessThanOrEqual(max);
  },

  async settle({ model }, { picks }) {
    for (const [pick, how] of picks) {
      const running = model.jobs.filter(({ state }) => state === "running");
      const job = running[pick % running.length];
      if (!job) return;
      if (how === "ack") job.state = "done";
      else model.fail(job, undefined, how === "kill");
      await (how === "ack"
        ? job.delivery.ack()
        : job.delivery.nack({ error: how === "kill" ? new PermanentError() : "no" }));
      model.catchUp();
    }
  },

  async advance({ model, observer, queue }, { ms }) {
    model.now += ms;
    await observer.receive(queue.name);
  },

  async modify({ client, model }, { pick, action }) {
    const likely = model.jobs.filter(({ state }) => (state === "dead") === ["retry", "skip"].includes(action));
    const job = likely[pick % likely.length];
    if (job) expect(await client.jobs[action](job.id)).toBe(Number(model.modify(action, job)));
  },

  async pause({ observer, queue, model }, { tenant, paused }) {
    await observer.queues[paused ? "pause" : "resume"](queue, tenant ? { tenant } : {});
    model.setPaused(paused, tenant);
  },

  async setLimits({ observer, queue, model }, { scope, limit }) {
    await observer.queues.setLimits(queue, scope === "a" ? { tenants: { a: limit } } : { [scope]: limit });
    if (scope === "a") model.limits.tenants.a = limit;
    else model.limits[scope] = limit ?? {};
  },
};

async function compareStates({ client, observer, queue, model, seen }) {
  // This claims nothing, but like any claim it admits the jobs that transactions have left blocked.
  await observer.receive(queue.name);
  const { jobs } = await client.jobs.list(queue, { limit: 1000 });
  const summary = (list) => Object.fromEntries(list.map((job) => [job.id, [job.state, job.blocksKey ?? false]]));
  expect(summary(jobs)).toEqual(summary(model.jobs.filter(({ state }) => state !== "gone")));
  if (jobs.some((job) => job.blocksKey)) seen.add("a dead job that blocks");
}

test(`random mixes of flow control agree with the model (seed ${SEED})`, { timeout: RUNS * 6000 }, async ({
  store,
}) => {
  let model = { now: Date.UTC(2030, 0, 1) };
  const clock = () => model.now;
  const client = await store.connect({ clock });
  const observer = await store.connect({ clock, paused: () => true });
  const seen = new Set();
  let count = 0;

  const property = fc.asyncProperty(scenario, async ({ fair, dead, steps }) => {
    const retry = { attempts: 3, backoff: 200 };
    const queue = defineQueue(`q${++count}`, { fair, order: { dead }, retry });
    model = Object.assign(new QueueModel({ fair, dead, ...retry }, model.now), { payloads: 0 });
    const world = { client, store, observer, queue, model, seen };
    await client.receive(queue);
    for (const [index, { kind, ...fields }] of steps.entries()) {
      await STEPS[kind](world, fields);
      model.catchUp();
      if (steps[index + 1]?.kind !== "receive") await compareStates(world);
    }
  });
  await fc.assert(property, {
    seed: SEED,
    numRuns: RUNS,
    interruptAfterTimeLimit: RUNS * 5000,
    markInterruptAsFailure: true,
  });
  // Without these, the run would show little.
  expect([...seen].sort()).toEqual(["a batch", "a dead job that blocks", "a job held back", "a run"]);
});
