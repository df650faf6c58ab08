import { now, sleep, WORKED } from "../rules.mjs";
import { keepReading } from "./counter.mjs";
import { outboxedLedger } from "./ledger.mjs";

/** It says when the attempt that made it was at work. Redis has no transactions, so there it is a job. */
function effectOf({ queue, payload, orderKey, tenant, topic, headers }, from) {
  const n = queue === "ticks" ? `tick ${headers["aftercommit-slot"]}` : topic ? `${payload.n} ${queue}` : payload.n;
  return { ...payload, n, queue, orderKey, tenant, from, to: now() };
}

const insert = (tx, effects) =>
  tx.query(`insert into effect (text) values ${effects.map((effect) => `('${JSON.stringify(effect)}')`)}`);

export default async function worker(actor) {
  const { client, queues, control, random, note } = actor;
  const { PermanentError } = await actor.load("index");
  outboxedLedger(actor, {});
  client.on("lost", () => note("lost"));

  // Orders are repeated, also to a later process.
  let blockedAt = now();
  const blockIfOrdered = () => {
    if (!(control.block?.at > blockedAt)) return;
    blockedAt = control.block.at;
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, control.block.ms);
  };

  const handle = async (job) => {
    const from = now();
    if (job.queue === "stepped") {
      await job.step("first", () => random(1000));
      await job.sleep("rest", 100);
    }
    await sleep(random(job.queue === "limited" ? 60 : 20));
    if (job.queue === "handing") return job.handOver(queues.plain, job.payload);
    const effect = effectOf(job, from);
    const beforeOutcome = () => {
      if (random(30) === 0) throw random(10) === 0 ? new PermanentError("for now") : new Error("by chance");
      blockIfOrdered();
    };
    if (client.hasTransactions) return job.transaction((tx) => insert(tx, [effect]).then(beforeOutcome));
    await job.handOver("effects", effect);
    beforeOutcome();
  };
  for (const name of Object.keys(WORKED)) if (name !== "batched") client.work(queues[name], handle);

  client.workBatch(
    queues.batched,
    async (batch) => {
      const from = now();
      await sleep(random(50));
      const effects = batch.jobs.map((job) => effectOf(job, from));
      if (client.hasTransactions) return batch.transaction((tx) => insert(tx, effects));
      await Promise.all(batch.jobs.map((job, at) => job.handOver("effects", effects[at])));
    },
    { size: 50, concurrency: 2 },
  );
  void keepReading(actor);
}
