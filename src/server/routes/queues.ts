import { nextTurn } from "../../async/timers.js";
import type { LimitChanges } from "../../client/controls.js";
import type { QueueInfo } from "../../client/queues.js";
import { JOB_STATES } from "../../model/job.js";
import { describe } from "../../model/options.js";
import { isPaused } from "../../model/pause.js";
import { defineQueue, type QueueOptions, queueName } from "../../model/queue.js";
import { assertMayUse } from "../access/authorize.js";
import { Problem } from "../http/problem.js";
import { type Call, EVERYONE, route } from "../route.js";
import {
  ANY,
  BOOLEAN,
  CONTRACT,
  COUNT,
  DURATION,
  described,
  INTEGER,
  LIMIT,
  listOf,
  mapOf,
  NAME,
  NUMBER,
  OBJECT,
  PAUSE,
  PROBLEMS,
  record,
  STATE,
  strict,
  TEXT,
  TIME,
} from "./shapes.js";

const READING = { method: "GET", role: "read", serves: ["queues"] } as const;
const OPERATING = { method: "POST", role: "admin", serves: ["queues"] } as const;
const AT_ONCE = 4;

const QUEUE = record(
  {
    name: NAME,
    retry: record({}, { attempts: INTEGER }),
    lease: described(INTEGER, "In milliseconds."),
    paused: PAUSE,
    fair: BOOLEAN,
    limit: LIMIT,
    tenantLimit: LIMIT,
    tenants: mapOf(LIMIT),
  },
  {
    description: TEXT,
    deadLetter: NAME,
    schema: CONTRACT.schema,
    counts: described(
      record(Object.fromEntries(JOB_STATES.map((state) => [state, INTEGER]))),
      "Up to a second old, and older above 1,000. A credential of one tenant gets no figures.",
    ),
    atLeast: described(listOf(STATE), "The states that may have more jobs than their counts say."),
    oldestReadyAge: described(NUMBER, "In milliseconds."),
  },
);

const POLICY = {
  ...CONTRACT,
  retry: strict({
    attempts: INTEGER,
    backoff: described(ANY, "A duration, a list, or { base, factor, max, jitter }."),
  }),
  lease: DURATION,
  timeout: DURATION,
  inactivityTimeout: DURATION,
  retention: described(ANY, 'A duration, "none" or "forever", or one for each of done, dead and cancelled.'),
  deadLetter: NAME,
  deadLetterExpired: BOOLEAN,
  deadLetterOrdered: BOOLEAN,
  order: OBJECT,
  fair: BOOLEAN,
  limit: LIMIT,
  tenantLimit: LIMIT,
  load: INTEGER,
  priority: INTEGER,
  pin: OBJECT,
  carryTrace: BOOLEAN,
};

const LIMIT_OR_NULL = described(
  { ...LIMIT, type: ["object", "null"] },
  "Null goes back to the definition's, and {} is none.",
);
const RUNBOOK = record({ text: TEXT, version: INTEGER }, { updatedAt: TIME });

export const QUEUES = [
  route({
    ...READING,
    name: "listQueues",
    path: "/api/queues",
    summary: "List the queues, with their figures and without their schemas",
    serves: EVERYONE,
    reply: record({ queues: listOf(QUEUE) }),
    handle: async (call) => ({
      queues: await fewAtOnce(await visibleQueues(call), (queue) => present(call, { ...queue, schema: undefined })),
    }),
  }),
  route({
    ...READING,
    name: "getQueue",
    path: "/api/queues/{queue}",
    summary: "Read a queue, with its schema",
    serves: EVERYONE,
    reply: QUEUE,
    async handle(call) {
      const name = queueName(call.params.queue);
      const queue = (await visibleQueues(call)).find((one) => one.name === name);
      if (!queue) throw new Problem("NOT_FOUND", `There is no queue ${describe(name)}.`);
      return present(call, queue);
    },
  }),
  route<QueueOptions & { deadLetter?: string }>({
    ...OPERATING,
    name: "declareQueue",
    method: "PUT",
    path: "/api/queues/{queue}",
    summary: "Store these options of a queue, and leave its others as they are",
    input: POLICY,
    handle({ client, caller, params, input }) {
      if (input.deadLetter !== undefined) assertMayUse(caller, input.deadLetter);
      return client.declare(defineQueue(params.queue, input));
    },
  }),
  route<Pick<QueueOptions, "schema">>({
    ...OPERATING,
    name: "checkQueue",
    path: "/api/queues/{queue}/check",
    summary: "Say what would break if this schema replaced the stored one",
    isHarmless: true,
    input: { schema: CONTRACT.schema },
    required: ["schema"],
    reply: PROBLEMS,
    handle: async ({ client, params, input }) => ({
      problems: await client.contracts.check(defineQueue(params.queue, input)),
    }),
  }),
  ...(["pause", "resume"] as const).map((action) =>
    route<{ tenant?: string }>({
      ...OPERATING,
      name: `${action}Queue`,
      path: `/api/queues/{queue}/${action}`,
      summary: `${action === "pause" ? "Pause" : "Resume"} a queue, for everyone or for one tenant`,
      input: { tenant: NAME },
      handle: ({ client, params, input }) => client.queues[action](params.queue, input),
    }),
  ),
  route<LimitChanges>({
    ...OPERATING,
    name: "setLimits",
    method: "PATCH",
    path: "/api/queues/{queue}/limits",
    summary: "Change the limits that are given",
    input: { limit: LIMIT_OR_NULL, tenantLimit: LIMIT_OR_NULL, tenants: mapOf(LIMIT_OR_NULL) },
    handle: ({ client, params, input }) => client.queues.setLimits(params.queue, input),
  }),
  route({
    ...OPERATING,
    name: "purgeQueue",
    path: "/api/queues/{queue}/purge",
    summary: "Delete the waiting jobs",
    reply: COUNT,
    handle: async ({ client, params }) => ({ count: await client.queues.purge(params.queue) }),
  }),
  route({
    ...OPERATING,
    name: "dropQueue",
    method: "DELETE",
    path: "/api/queues/{queue}",
    summary: "Delete every job, and all else that is stored of the queue",
    reply: COUNT,
    handle: async ({ client, params }) => ({ count: await client.queues.drop(params.queue) }),
  }),
  route({
    ...READING,
    name: "getRunbook",
    path: "/api/queues/{queue}/runbook",
    summary: "Read the queue's notes, in Markdown",
    reply: RUNBOOK,
    handle: ({ client, params }) => client.queues.runbook(params.queue),
  }),
  route<{ text: string; version?: number }>({
    ...OPERATING,
    name: "setRunbook",
    method: "PUT",
    path: "/api/queues/{queue}/runbook",
    summary: "Replace the queue's notes",
    input: {
      text: TEXT,
      version: described(INTEGER, "The one that was read. If there is a later one, it answers 409."),
    },
    required: ["text"],
    reply: RUNBOOK,
    async handle({ client, params, input: { text, version } }) {
      if (await client.queues.setRunbook(params.queue, text, { version })) return client.queues.runbook(params.queue);
      throw new Problem("CONFLICT", "Someone else has changed this runbook since it was read.", { field: "version" });
    },
  }),
];

export async function visibleQueues({ site, caller }: Call<unknown>): Promise<QueueInfo[]> {
  return (await site.queues()).filter(({ name }) => caller.mayUse(name));
}

/** A store of a thousand queues must not get a thousand reads at once, which workers would wait behind. */
export async function fewAtOnce<Item, Result>(items: Item[], read: (item: Item) => Promise<Result>): Promise<Result[]> {
  const results: Result[] = [];
  for (let at = 0; at < items.length; at += AT_ONCE) {
    if (at > 0) await nextTurn();
    results.push(...(await Promise.all(items.slice(at, at + AT_ONCE).map(read))));
  }
  return results;
}

async function present({ site, caller: { tenant } }: Call<unknown>, queue: QueueInfo): Promise<QueueInfo> {
  if (tenant === undefined) return { ...queue, ...(await site.census.figures(queue.name)) };
  const tenants = Object.fromEntries(Object.entries(queue.tenants).filter(([name]) => name === tenant));
  return { ...queue, tenants, paused: { everyone: isPaused(queue.paused, tenant), tenants: {} } };
}
