import { createPostgresBackend, Queue, Worker } from "bullmq";
import { CONCURRENCY } from "../tools.mjs";

export default async function open(connectionString) {
  const connection = { connectionString, migrate: true };
  const queue = new Queue("bench", { connection }, createPostgresBackend);
  await queue.waitUntilReady();
  const options = { connection, concurrency: CONCURRENCY };
  return {
    add: (payload) => queue.add("job", payload),
    addMany: (payloads) => queue.addBulk(payloads.map((data) => ({ name: "job", data }))),
    work: (handle) => new Worker("bench", async (job) => void handle(job.data), options, createPostgresBackend),
    unsettled: "select 1 from bullmq.job where state in ('waiting', 'active')",
  };
}
