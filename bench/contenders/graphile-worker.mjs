import { Logger, makeWorkerUtils, run } from "graphile-worker";
import { CONCURRENCY } from "../tools.mjs";

export default async function open(connectionString, { batch }) {
  const shared = { connectionString, logger: new Logger(() => () => {}) };
  const utils = await makeWorkerUtils(shared);
  await utils.migrate();
  const worker = {
    concurrentJobs: CONCURRENCY,
    localQueue: { size: batch },
    completeJobBatchDelay: 0,
    failJobBatchDelay: 0,
  };
  return {
    add: (payload) => utils.addJob("bench", payload),
    addMany: (payloads) => utils.addJobs(payloads.map((payload) => ({ identifier: "bench", payload }))),
    work: (handle) => {
      const taskList = { bench: async (payload) => void handle(payload) };
      return run({ ...shared, taskList, noHandleSignals: true, preset: { worker } });
    },
    unsettled: "select 1 from graphile_worker._private_jobs order by id desc",
  };
}
