import type { SubscribeOptions } from "../../client/subscriptions.js";
import { FILTER_SCOPES } from "../../model/filter.js";
import { JOB_STATES } from "../../model/job.js";
import { defineTopic, type TopicOptions } from "../../model/topic.js";
import { Concealer } from "../conceal.js";
import { Problem } from "../http/problem.js";
import { publications } from "../publications.js";
import { EVERYONE, route } from "../route.js";
import { fewAtOnce } from "./queues.js";
import { CONTRACT, DURATION, described, ERROR, ID, INTEGER, listOf, NAME, OBJECT, PROBLEMS, record } from "./shapes.js";

const OPERATING = { method: "PUT", role: "admin", serves: ["queues"] } as const;
const FILTERING = {
  filter: described(OBJECT, "A filter policy in the language of Amazon SNS."),
  scope: { enum: FILTER_SCOPES },
  delay: DURATION,
  expiresIn: DURATION,
};

export const TOPICS = [
  route({
    name: "listTopics",
    method: "GET",
    path: "/api/topics",
    summary: "List the stored topics, and the subscriptions",
    role: "read",
    serves: ["queues"],
    reply: record({
      topics: listOf(record({ name: NAME }, CONTRACT)),
      subscriptions: listOf(record({ topic: NAME, queue: NAME }, FILTERING)),
    }),
    async handle({ client, caller }) {
      const [contracts, subscriptions] = [await client.contracts.list(), await client.subscriptions.list()];
      return {
        topics: contracts.flatMap(({ kind, ...topic }) =>
          kind === "topic" && caller.mayUse(topic.name) ? [topic] : [],
        ),
        subscriptions: subscriptions.filter(({ topic, queue }) => caller.mayUse(topic) && caller.mayUse(queue)),
      };
    },
  }),
  route({
    name: "getDeliveries",
    method: "GET",
    path: "/api/topics/{topic}/messages/{message}",
    summary: "Say what has become of a message that was published through SNS, by its MessageId, for 24 hours",
    role: "read",
    serves: EVERYONE,
    reply: record({
      deliveries: listOf(
        record(
          { queue: NAME, id: ID, state: { enum: [...JOB_STATES, "deleted"] } },
          { attempt: INTEGER, error: ERROR },
        ),
      ),
    }),
    async handle({ client, caller, params }) {
      const { topic, tenant, jobs = [] } = (await publications(client).get(params.message)) ?? {};
      if (topic !== params.topic || !caller.maySee({ queue: topic, tenant }))
        throw new Problem("NOT_FOUND", "No such message is known.");
      const concealer = new Concealer(client);
      const stateOf = async ({ queue, id }: { queue: string; id: string }): Promise<object> => {
        const found = await client.jobs.get(id);
        const job = found && (await concealer.job(found));
        return { queue, id, state: job?.state ?? "deleted", attempt: job?.attempt, error: job?.errors.at(-1) };
      };
      return {
        deliveries: await fewAtOnce(
          jobs.filter(({ queue }) => caller.mayUse(queue)),
          stateOf,
        ),
      };
    },
  }),
  route<TopicOptions>({
    ...OPERATING,
    name: "declareTopic",
    path: "/api/topics/{topic}",
    summary: "Store a topic's contract",
    input: CONTRACT,
    handle: ({ client, params, input }) => client.declare(defineTopic(params.topic, input)),
  }),
  route<TopicOptions>({
    ...OPERATING,
    name: "checkTopic",
    method: "POST",
    path: "/api/topics/{topic}/check",
    summary: "Say what would break if this schema replaced the stored one",
    // It names the subscribers.
    serves: [],
    isHarmless: true,
    input: { schema: CONTRACT.schema },
    required: ["schema"],
    reply: PROBLEMS,
    handle: async ({ client, params, input }) => ({
      problems: await client.contracts.check(defineTopic(params.topic, input)),
    }),
  }),
  route<SubscribeOptions>({
    ...OPERATING,
    name: "subscribe",
    path: "/api/topics/{topic}/subscriptions/{queue}",
    summary: "Subscribe a queue to a topic or a pattern",
    input: FILTERING,
    handle: ({ client, params, input }) => client.subscribe(params.topic, params.queue, input),
  }),
  route({
    ...OPERATING,
    name: "unsubscribe",
    method: "DELETE",
    path: "/api/topics/{topic}/subscriptions/{queue}",
    summary: "Remove a subscription",
    async handle({ client, params }) {
      if (!(await client.subscriptions.remove(params.topic, params.queue)))
        throw new Problem("NOT_FOUND", "There is no such subscription.");
    },
  }),
];
