import { CONCURRENCY } from "../tools.mjs";

const UNSETTLED = {
  sqlite: "select 1 from aftercommit_job where queue = 'bench' and state < 4",
  postgres: "select 1 from aftercommit.job order by id desc",
  mysql:
    "select 1 from aftercommit_job where queue = 'bench' and shelf in (2, 3) order by queue desc, shelf desc, position desc",
  redis: ["ready", "running"].map((state) => `aftercommit:{18}${state}:bench`),
};

export default async function open(url, { library = "aftercommit" } = {}) {
  const { connect } = await import(library);
  // With a client each, a new job reaches the worker through the database, as it would between processes.
  const [producer, consumer] = [await connect(url), await connect(url)];
  return {
    consumer,
    add: (payload) => producer.enqueue("bench", payload),
    addMany: (payloads) =>
      producer.enqueueMany(
        "bench",
        payloads.map((payload) => ({ payload })),
      ),
    work: (handle) => consumer.work("bench", async (job) => void handle(job.payload), { concurrency: CONCURRENCY }),
    unsettled: UNSETTLED[url.split(":")[0]],
  };
}
