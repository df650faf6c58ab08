import { connect } from "aftercommit";
import { createHandler } from "aftercommit/server";
import { median } from "../tools.mjs";
import { NOW } from "./console-fill.mjs";

const SAMPLES = 31;

/** Each request goes to a new handler, so nothing is shared from an earlier one. */
export default async function consoleRequests({ url }) {
  const client = await connect(url, { clock: () => NOW });
  const firstOf = async (queue, state) => (await client.jobs.list(queue, { state, limit: 1 })).jobs[0].id;
  const [dead, blocked, linked] = [
    await firstOf("a", "dead"),
    await firstOf("a", "blocked"),
    await firstOf("flow", "blocked"),
  ];
  const requests = {
    Queues: "queues",
    "One queue": "queues/a",
    Charts: "activity?step=10s",
    "Jobs by state": "queues/a/jobs?brief=true&state=done",
    "Jobs of a tenant that has none": "queues/a/jobs?brief=true&tenant=none",
    "Jobs by a payload that none has": `queues/a/jobs?brief=true&payload={"order":0}`,
    Failures: "queues/a/failures",
    "Blocked keys": "queues/a/keys?limit=20",
    "A job": `jobs/${dead}`,
    "Why it waits": `jobs/${blocked}/why`,
    "Its graph": `jobs/${linked}/graph`,
    Doctor: "doctor",
    "The other lists together": [
      "me",
      "workers",
      "schedules",
      "topics",
      "tenants",
      "caches",
      "changes/tables",
      "audit",
      "queues/a/runbook",
    ],
  };
  const time = async (paths) => {
    const handler = createHandler(client, { token: "bench" });
    const start = performance.now();
    for (const path of [paths].flat()) {
      const response = await handler.fetch(
        new Request(`http://localhost/api/${path}`, { headers: { authorization: "Bearer bench" } }),
      );
      const text = await response.text();
      if (!response.ok) throw new Error(text);
    }
    const ms = performance.now() - start;
    await handler.close();
    return ms;
  };
  const samples = Object.keys(requests).map((name) => [name, []]);
  for (let round = 0; round < SAMPLES; round++)
    for (const [name, times] of samples) times.push(await time(requests[name]));
  return Object.fromEntries(samples.map(([name, times]) => [name, median(times)]));
}
