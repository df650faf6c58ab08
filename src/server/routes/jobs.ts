import type { Reason } from "../../client/explain.js";
import type { JobGraph } from "../../client/graph.js";
import { hasCode } from "../../model/errors.js";
import { JOB_STATES } from "../../model/job.js";
import type { Duration } from "../../model/time.js";
import { noSuchJob } from "../access/authorize.js";
import type { Caller } from "../access/caller.js";
import { Concealer } from "../conceal.js";
import { EVERYONE, route } from "../route.js";
import { encoded } from "./payloads.js";
import { BOOLEAN, DURATION, described, ID, INTEGER, JOB, listOf, NAME, record, STATE, TEXT, upTo } from "./shapes.js";

const READING = { method: "GET", role: "read", serves: EVERYONE } as const;

function found<Value>(id: string, value: Value | undefined): Value {
  if (value === undefined) throw noSuchJob(id);
  return value;
}

export const JOBS = [
  route<{ wait?: Duration }>({
    ...READING,
    name: "getJob",
    path: "/api/jobs/{id}",
    summary: "Read a job",
    input: { wait: described(DURATION, "How long to wait for it to end, up to a minute.") },
    reply: JOB,
    async handle({ client, site, request, params: { id }, input }) {
      const ignoreEnd = (error: unknown): void => {
        if (!hasCode(error, "WAIT_TIMEOUT", "JOB_DEAD", "JOB_CANCELLED")) throw error;
      };
      if (input.wait)
        await site.polls.run(request, input.wait, (timeout, signal) =>
          client.jobs.wait(id, { timeout, signal }).catch(ignoreEnd),
        );
      return encoded(await new Concealer(client).job(found(id, await client.jobs.get(id))));
    },
  }),
  route({
    ...READING,
    name: "explainJob",
    path: "/api/jobs/{id}/why",
    summary: "Say why a job is waiting",
    reply: record({ id: ID, queue: NAME, state: STATE, reasons: listOf(record({ kind: TEXT, message: TEXT })) }),
    async handle({ client, caller, params: { id } }) {
      const explanation = found(id, await client.jobs.explain(id));
      if (!caller.isLimited) return explanation;
      const conceal = async (reason: Reason): Promise<object> => {
        const other = reason.kind === "key" ? reason.head : reason.kind === "parent" ? reason.parent : undefined;
        const job = other && (await client.jobs.get(other.id));
        const isForeign = job
          ? !caller.maySee(job)
          : reason.kind === "limit" && reason.tenant === undefined && caller.tenant !== undefined;
        return isForeign
          ? { kind: reason.kind, message: "It waits for work that this credential cannot see." }
          : reason;
      };
      return { ...explanation, reasons: await Promise.all(explanation.reasons.map(conceal)) };
    },
  }),
  route<{ limit?: number }>({
    ...READING,
    name: "getGraph",
    path: "/api/jobs/{id}/graph",
    summary: "Read the workflow around a job",
    input: { limit: upTo(200) },
    reply: record({
      jobs: listOf(record({ id: ID, state: { enum: [...JOB_STATES, "deleted"] } }, { queue: NAME, tenant: NAME })),
      edges: listOf(record({ parent: ID, child: ID })),
      isWhole: BOOLEAN,
    }),
    handle: async ({ client, caller, params: { id }, input }) =>
      seenBy(caller, found(id, await client.jobs.graph(id, input))),
  }),
  route({
    ...READING,
    name: "getBatchProgress",
    path: "/api/jobs/{id}/batch",
    summary: "Count a job's parents, which for a completion job are its batch",
    reply: record({ total: INTEGER, done: INTEGER, failed: INTEGER, unfinished: INTEGER }),
    handle: async ({ client, params: { id } }) => found(id, await client.jobs.batchProgress(id)),
  }),
];

function seenBy(caller: Caller, graph: JobGraph): JobGraph {
  const jobs = graph.jobs.filter((job) => caller.maySee(job));
  const ids = new Set(jobs.map(({ id }) => id));
  const edges = graph.edges.filter(({ parent, child }) => ids.has(parent) && ids.has(child));
  return { jobs, edges, isWhole: graph.isWhole && jobs.length === graph.jobs.length };
}
