import { PgBoss } from "pg-boss";

export default async function open(connectionString, { batch }) {
  const boss = new PgBoss({ connectionString, useListenNotify: true });
  await boss.start();
  await boss.createQueue("bench", { notify: true });
  const polling = { batchSize: batch, localConcurrency: 2, burstWhenBatchFull: true, pollingIntervalSeconds: 0.5 };
  return {
    add: (payload) => boss.send("bench", payload),
    addMany: (payloads) =>
      boss.insert(
        "bench",
        payloads.map((data) => ({ data })),
      ),
    work: (handle) =>
      boss.work("bench", polling, async (jobs) => {
        for (const job of jobs) handle(job.data);
      }),
    unsettled: "select 1 from pgboss.job where name = 'bench' and state < 'completed'",
  };
}
