import { hash } from "node:crypto";
import type { BulkJob } from "../../client/producer.js";
import type { PublishResult } from "../../client/publisher.js";
import { isOwnHeader } from "../../model/header-types.js";
import type { EnqueueResult } from "../../model/job.js";
import { describe } from "../../model/options.js";
import { assertMaySee, assertMayUse, tenantFor } from "../access/authorize.js";
import { JSON_TYPE, Reply } from "../http/exchange.js";
import { invalid } from "../input.js";
import { type Call, EVERYONE, route } from "../route.js";
import { decoded, type Encoded } from "./payloads.js";
import { ANY, ENCODING, ENQUEUED, ID, listOf, MOST_AT_ONCE, mapOf, NAME, NEW_JOB, record, strict } from "./shapes.js";

type Entry = BulkJob & Encoded;
type Placed = Entry & { queue: string };

const IDEMPOTENT_FOR = "24h";
const ENTRIES = listOf(strict(NEW_JOB, ["payload"]), { maxItems: MOST_AT_ONCE });
const PUBLISHED = record({ jobs: listOf(ENQUEUED) });
const { after: _after, dedup: _dedup, ...COMPLETION } = NEW_JOB;
const PRODUCING = { method: "POST", role: "produce", serves: EVERYONE, createsJobs: true } as const;

export const PRODUCE = [
  route<Entry>({
    ...PRODUCING,
    name: "enqueue",
    path: "/api/queues/{queue}/jobs",
    summary: "Enqueue a job",
    input: NEW_JOB,
    required: ["payload"],
    reply: ENQUEUED,
    async handle(call) {
      const { payload, ...options } = toJob(call, call.input, "");
      if (options.after) await checkParents(call, [options]);
      const result = await call.client.enqueue(await call.site.queue(call.params.queue), payload, options);
      return created(result, [result]);
    },
  }),
  route<{ jobs: Entry[] }>({
    ...PRODUCING,
    name: "enqueueMany",
    path: "/api/queues/{queue}/jobs/bulk",
    summary: "Enqueue many jobs, all or none",
    input: { jobs: ENTRIES },
    required: ["jobs"],
    reply: record({ jobs: listOf(ENQUEUED) }),
    async handle(call) {
      const entries = await toJobs(call, call.input.jobs);
      const jobs = await call.client.enqueueMany(await call.site.queue(call.params.queue), entries);
      return created({ jobs }, jobs);
    },
  }),
  route<{ jobs: Entry[]; completion: Placed }>({
    ...PRODUCING,
    name: "enqueueBatch",
    path: "/api/queues/{queue}/batches",
    summary: "Enqueue many jobs, and one that runs when they have ended",
    createsJobs: false,
    input: { jobs: ENTRIES, completion: strict({ queue: NAME, ...COMPLETION }, ["queue", "payload"]) },
    required: ["jobs", "completion"],
    reply: record({ id: ID, jobs: listOf(ENQUEUED) }),
    async handle(call) {
      const { client, site, params, input } = call;
      const [jobs, completion] = [await toJobs(call, input.jobs), await toPlaced(call, input.completion, "")];
      return client.enqueueBatch(await site.queue(params.queue), jobs, { completion });
    },
  }),
  route<{ jobs: Record<string, Placed> }>({
    ...PRODUCING,
    name: "enqueueWorkflow",
    path: "/api/workflows",
    summary: "Enqueue jobs that wait for one another by name, all or none",
    input: { jobs: { ...mapOf(strict({ queue: NAME, ...NEW_JOB }, ["queue", "payload"])), maxProperties: 1000 } },
    required: ["jobs"],
    reply: record({ jobs: mapOf(ENQUEUED) }),
    async handle(call) {
      const entries = [];
      for (const [name, job] of Object.entries(call.input.jobs)) entries.push([name, await toPlaced(call, job, name)]);
      const jobs = await call.client.enqueueWorkflow(Object.fromEntries(entries));
      return created({ jobs }, Object.values(jobs));
    },
  }),
  route<Entry>({
    ...PRODUCING,
    name: "publish",
    path: "/api/topics/{topic}/messages",
    summary: "Publish a message, which makes a job for each subscription that matches",
    input: NEW_JOB,
    required: ["payload"],
    reply: PUBLISHED,
    async handle(call) {
      const { payload, ...options } = toJob(call, call.input, "");
      await checkParents(call, [options]);
      const result = await call.client.publish(await call.site.topic(call.params.topic), payload, options);
      return created(visible(call, result), result.jobs);
    },
  }),
  route<{ messages: Entry[] }>({
    ...PRODUCING,
    name: "publishMany",
    path: "/api/topics/{topic}/messages/bulk",
    summary: "Publish many messages, all or none",
    input: { messages: ENTRIES },
    required: ["messages"],
    reply: record({ messages: listOf(PUBLISHED) }),
    async handle(call) {
      const entries = await toJobs(call, call.input.messages);
      const results = await call.client.publishMany(await call.site.topic(call.params.topic), entries);
      const messages = results.map((result) => visible(call, result));
      return created(
        { messages },
        results.flatMap(({ jobs }) => jobs),
      );
    },
  }),
  route<Encoded>({
    name: "broadcast",
    method: "POST",
    path: "/api/topics/{topic}/broadcasts",
    summary: "Tell every process that listens now, without making a job",
    role: "produce",
    serves: ["queues"],
    input: { payload: ANY, encoding: ENCODING },
    required: ["payload"],
    handle: async ({ client, site, params, input }) => client.broadcast(await site.topic(params.topic), decoded(input)),
  }),
];

function created(value: unknown, results: EnqueueResult[]): Reply {
  const status = results.some(({ outcome }) => outcome === "created") ? 201 : 200;
  // It holds no bytes, so it does without the slower `toJson`.
  return new Reply(status, JSON_TYPE, JSON.stringify(value));
}

function visible({ caller }: Call<unknown>, { jobs }: PublishResult): PublishResult {
  return { jobs: jobs.filter(({ queue }) => caller.mayUse(queue)) };
}

/** `part` tells the jobs of one request apart. */
function toJob({ caller, request }: Call<unknown>, entry: Entry, part: string): BulkJob {
  const { encoding: _, ...job } = entry;
  job.payload = decoded(entry);
  if (caller.tenant !== undefined) Object.assign(job, tenantFor(caller, job.tenant));
  checkHeaders(job.headers);
  const key = request.header("idempotency-key");
  if (key === undefined) return job;
  if (key === "" || job.dedup) throw invalid("An Idempotency-Key must not be empty, or stand beside dedup.", "dedup");
  // Two producers may happen on the same key.
  const digest = hash("sha256", JSON.stringify([caller.name, key, part]), "base64url");
  return { ...job, dedup: { key: `idempotency:${digest}`, window: IDEMPOTENT_FOR } };
}

async function toJobs(call: Call<unknown>, entries: Entry[]): Promise<BulkJob[]> {
  const jobs = entries.map((entry, at) => toJob(call, entry, String(at)));
  await checkParents(call, jobs);
  return jobs;
}

async function toPlaced(call: Call<unknown>, entry: Placed, part: string) {
  assertMayUse(call.caller, entry.queue);
  return { ...toJob(call, entry, part), queue: await call.site.queue(entry.queue) };
}

/** A child's handler can read its parents' results. */
async function checkParents(call: Call<unknown>, jobs: Pick<BulkJob, "after">[]): Promise<void> {
  for (const id of new Set(jobs.flatMap(({ after = [] }) => after))) await assertMaySee(call, id);
}

export function checkHeaders(headers: Record<string, string> | undefined): void {
  for (const name in headers) {
    if (isOwnHeader(name)) throw invalid(`The header ${describe(name)} is set by aftercommit alone.`, "headers");
  }
}
