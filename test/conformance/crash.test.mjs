import { setTimeout as sleep } from "node:timers/promises";
import { startProcess } from "../support/processes.mjs";
import { expect, range, seeded, take, test, untilStats } from "../support/test.mjs";

const SEED = Number(process.env.CRASH_SEED ?? 20_261);
const FAULTS = Number(process.env.CRASH_FAULTS ?? 8);
const LEASE = 400;

function worker({ client, defineQueue, send, insertEffect, lease }) {
  const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  client.on("lost", () => send("lost"));
  const handler = async (job) => {
    if (job.payload.rolledBack) send("ran a rolled-back job");
    const drawn = await job.step("draw", Math.random);
    await pause(job.payload.pause);
    await job.handOver("next", [job.id, drawn]);
    const finish = async (tx) => {
      await tx?.query(insertEffect, [job.payload.order]);
      if (job.payload.flaky && job.attempt === 1) throw new Error("first try");
    };
    await (insertEffect ? job.transaction(finish) : finish());
  };
  const queue = defineQueue("q", { lease, retry: { attempts: Infinity, backoff: 10 } });
  client.work(queue, handler, { concurrency: 10 });
  const off = client.on("started", () => {
    off();
    send("working");
  });
}

test(`each committed job has its effect, its hand-over and its completion once through kills and freezes (seed ${SEED})`, {
  timeout: FAULTS * 10_000,
}, async ({ store }) => {
  const effects = await store.effects();
  const client = await store.connect({ timeout: "30s" });
  const args = { insertEffect: effects && store.sql("insert into {effect} values (?)"), lease: LEASE };
  const everStarted = [];
  const start = () => everStarted[everStarted.push(startProcess(store, worker, args)) - 1];
  const workers = range(3).map(start);

  const committed = [];
  let producing = true;
  const produce = async (random) => {
    for (let batch = 0; producing; batch++) {
      const rolledBack = random(4) === 0 && !store.isRedis;
      const payload = (n) => ({ order: `${batch}.${n}`, rolledBack, pause: random(120), flaky: random(10) === 0 });
      const jobs = range(10).map((n) => ({ payload: payload(n) }));
      const undo = new Error("undo");
      const completion = { queue: "completions", payload: batch, ifParentFails: "fail" };
      const place = (tx) =>
        client.enqueueBatch("q", jobs, { completion, tx }).then(() => rolledBack && Promise.reject(undo));
      await store.transact(client, place).then(
        () => committed.push(...jobs.map((job) => job.payload.order)),
        (error) => expect(error).toBe(undo),
      );
      await sleep(25);
    }
  };
  const producer = produce(seeded(SEED + 1));

  const random = seeded(SEED);
  for (const fault of range(FAULTS)) {
    const victim = random(3);
    await workers[victim].received();
    await sleep(random(200));
    if (fault % 2) {
      await workers[victim].kill();
      workers[victim] = start();
    } else {
      workers[victim].signal("SIGSTOP");
      await sleep(LEASE * 2 + random(LEASE * 2));
      workers[victim].signal("SIGCONT");
    }
  }
  producing = false;
  await producer;

  await untilStats(client, "q", { done: committed.length });
  if (effects) expect(await effects.all()).toEqual(committed.sort());
  await untilStats(client, "completions", { ready: committed.length / 10 });
  await untilStats(client, "next", { ready: committed.length });
  const handedOver = await take(client, "next");
  expect(new Set(handedOver.map(([id]) => id)).size).toBe(handedOver.length);
  for (const [id, drawn] of handedOver) expect((await client.jobs.get(id)).steps[0].result).toBe(drawn);
  const messages = new Set(everStarted.flatMap((process) => process.messages));
  expect(messages).not.toContain("ran a rolled-back job");
  // Without a worker that woke to find its jobs gone, the run would show nothing about fencing.
  expect(messages).toContain("lost");
});
