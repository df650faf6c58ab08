import Database from "better-sqlite3";
import { better, defineQueue, defineWorker, JobStatus } from "plainjob";

const logger = { debug() {}, info() {}, warn() {}, error: console.error };

// It sets synchronous=NORMAL, so a power cut can lose its last commits.
export default async function open(url) {
  const queue = defineQueue({ connection: better(new Database(url.slice("sqlite:".length))), logger });
  return {
    add: (payload) => queue.add("bench", payload),
    addMany: (payloads) => queue.addMany("bench", payloads),
    work: (handle) => {
      defineWorker("bench", (job) => void handle(JSON.parse(job.data)), { queue, logger, pollIntervall: 10 }).start();
    },
    unsettled: `select 1 from plainjob_jobs where status in (${JobStatus.Pending}, ${JobStatus.Processing})`,
  };
}
