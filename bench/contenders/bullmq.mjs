import { createPostgresBackend, Queue, Worker } from "bullmq";
import { CONCURRENCY } from "../tools.mjs";

/** `pipelining` lets ioredis send the commands of one turn together. */
export default async function open(url, { pipelining = false } = {}) {
  const { hostname: host, port, protocol } = new URL(url);
  const isRedis = protocol === "redis:";
  const connection = isRedis
    ? { host, port, enableAutoPipelining: pipelining }
    : { connectionString: url, migrate: true };
  const backend = isRedis ? undefined : createPostgresBackend;
  const queue = new Queue("bench", { connection }, backend);
  await queue.waitUntilReady();
  const options = { connection, concurrency: CONCURRENCY };
  return {
    add: (payload) => queue.add("job", payload),
    addMany: (payloads) => queue.addBulk(payloads.map((data) => ({ name: "job", data }))),
    work: (handle) => new Worker("bench", async (job) => void handle(job.data), options, backend),
    unsettled: isRedis
      ? ["bull:bench:wait", "bull:bench:active"]
      : "select 1 from bullmq.job where state in ('waiting', 'active')",
  };
}
