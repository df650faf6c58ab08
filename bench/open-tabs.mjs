// A server, and the requests of ten tabs at the console's own intervals. The browsers would be on other machines.
import { get } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "aftercommit";
import { serve } from "aftercommit/server";

const client = await connect(process.argv[2]);
const { url } = await serve(client, { port: 0, token: "bench" });
const [{ id }] = (await client.jobs.list("a", { state: "dead", limit: 1 })).jobs;

const overview = { queues: 3, "activity?step=10s": 5, doctor: 30 };
const queue = (name) => ({
  [`queues/${name}`]: 3,
  [`activity?step=10s&queue=${name}`]: 5,
  [`queues/${name}/keys?limit=20`]: 10,
});
const jobs = (name, state) => ({ queues: 3, [`queues/${name}/jobs?brief=true&state=${state}`]: 5 });
const failures = {
  queues: 5,
  ...Object.fromEntries(["a", "b", "c", "d"].map((name) => [`queues/${name}/failures`, 10])),
};
const job = { [`jobs/${id}`]: 2, [`jobs/${id}/graph`]: 5 };
const TABS = [
  overview,
  overview,
  overview,
  queue("bench"),
  queue("a"),
  jobs("bench", "done"),
  jobs("a", "ready"),
  failures,
  job,
  { workers: 3 },
];

const read = (path) =>
  new Promise((resolve, reject) => {
    get(`${url}/api/${path}`, { headers: { authorization: "Bearer bench" } }, (response) =>
      response.statusCode === 200
        ? response.resume().on("end", resolve)
        : reject(new Error(`${path}: ${response.statusCode}`)),
    ).on("error", reject);
  });

/** It counts ticks, which stand still while the process is frozen. So no requests pile up meanwhile. */
async function poll([path, seconds]) {
  for (let ticks = Math.random() * seconds * 4; ; ticks = seconds * 4) {
    while (ticks-- > 0) await sleep(250);
    await read(path);
  }
}

for (const tab of TABS) Object.entries(tab).forEach(poll);
process.on("message", () => process.send((process.cpuUsage().user + process.cpuUsage().system) / 1000));
process.send("ready");
