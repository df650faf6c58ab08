import { randomUUID } from "node:crypto";
import { messageOf } from "../../../model/errors.js";
import type { Topic } from "../../../model/topic.js";
import { publications } from "../../../server/publications.js";
import { toPayload } from "../../bodies.js";
import { type Actions, type AwsCall, eachEntry, entriesOf } from "../action.js";
import { parseAttributes, sizeIfValid, sizeOf, toHeaders } from "../attributes.js";
import { AwsError, invalid } from "../errors.js";
import { HEADER } from "../headers.js";
import { type Input, parseObject } from "../input.js";
import { isFifo, keyOf } from "../names.js";
import { type Grouping, groupingOf, WINDOW } from "../sending.js";
import { type SnsTopic, topicOf } from "./topics.js";

const PUBLISHING = { role: "produce", servesTenants: true } as const;
const KEPT_FOR = 1000;

const mostOf = ({ attributes }: SnsTopic): number => Number(attributes.MaximumMessageSize ?? 262_144);

export const PUBLISH: Actions = {
  Publish: {
    ...PUBLISHING,
    async run(call) {
      const { input } = call;
      const topic = await topicOf(
        call,
        input.text("TargetArn") && !input.text("TopicArn") ? "TargetArn" : "TopicArn",
        KEPT_FOR,
      );
      return publish(call, topic, await call.site.topic(topic.name), input, groupingIn(call, topic, input));
    },
  },
  PublishBatch: {
    ...PUBLISHING,
    async run(call) {
      const [topic, entries] = [
        await topicOf(call, "TopicArn", KEPT_FOR),
        entriesOf(call.input, "PublishBatchRequestEntries"),
      ];
      const groupings = new Map(entries.map((entry) => [entry, groupingIn(call, topic, entry)]));
      const size = entries.reduce((sum, entry) => sum + sizeIfValid(entry, "Message"), 0);
      if (size > mostOf(topic))
        throw new AwsError(
          "BatchRequestTooLong",
          `A batch holds ${mostOf(topic)} bytes at most, and this one has ${size}.`,
        );
      const definition = await call.site.topic(topic.name);
      return eachEntry(call, entries, (entry) => publish(call, topic, definition, entry, groupings.get(entry)!));
    },
  },
};

function groupingIn({ caller }: AwsCall, { name, attributes }: SnsTopic, input: Input): Grouping {
  const target = {
    isFifo: isFifo(name),
    epoch: undefined,
    isContentBased: attributes.ContentBasedDeduplication === "true",
    isScopedByGroup: attributes.FifoThroughputScope === "MessageGroup",
  };
  return groupingOf(caller, target, input, input.text("Message") ?? "");
}

let lastNumber = 0n;

/** It goes into the jobs, so it cannot be made from their ids. It follows the clock. */
function nextSequenceNumber(): string {
  const byClock = 10n ** 19n + BigInt(Date.now()) * 1_000_000n;
  lastNumber = byClock > lastNumber ? byClock : lastNumber + 1n;
  return String(lastNumber);
}

async function publish(
  { client, site }: AwsCall,
  topic: SnsTopic,
  definition: Topic,
  input: Input,
  grouping: Grouping,
): Promise<object> {
  const [message, subject, structure] = [
    input.required("Message"),
    input.text("Subject"),
    input.text("MessageStructure"),
  ];
  const attributes = parseAttributes(input.entries("MessageAttributes"));
  if (sizeOf(message, attributes) > mostOf(topic))
    throw invalid(`Invalid parameter: Message too long. The limit is ${mostOf(topic)} bytes.`);
  if (subject !== undefined && !/^\P{Cc}{1,100}$/u.test(subject))
    throw invalid("Invalid parameter: Subject must be one line of up to 100 characters.");
  if (structure !== undefined && (structure !== "json" || typeof parseObject(message)?.default !== "string"))
    throw invalid(
      "Invalid parameter: with the MessageStructure json, Message must be a JSON object with a default text.",
    );
  const own = {
    [HEADER.id]: randomUUID(),
    [HEADER.sequence]: isFifo(topic.name) ? nextSequenceNumber() : undefined,
  };
  const headers = {
    ...grouping.headers,
    ...own,
    [HEADER.time]: new Date().toISOString(),
    [HEADER.subject]: subject,
    [HEADER.structure]: structure,
  };
  // Each queue refuses a repeat in the commit. This keeps it from the queues whose filters the first did not pass.
  const { dedup, tenant } = grouping.options;
  const [firsts, key] = [
    client.shelf<Receipt>("sns-first", { ttl: WINDOW }),
    dedup && keyOf(topic.name, tenant, dedup.key),
  ];
  const first = key && (await firsts.get(key));
  if (first) return first;
  const { payload, jsonText } = toPayload(message);
  const { jobs } = await client.publish(definition, payload, {
    ...grouping.options,
    jsonText,
    headers: toHeaders(attributes, headers),
  });

  if (jobs[0]?.outcome === "duplicate") return toReceipt({ ...own, ...(await client.jobs.get(jobs[0].id))?.headers });
  const publication = { topic: topic.name, tenant, jobs: jobs.map(({ queue, id }) => ({ queue, id })) };
  // The message is committed, so its caller must not be told of a failure.
  await Promise.all([
    publications(client).set(own[HEADER.id], publication),
    key && firsts.set(key, toReceipt(own)),
  ]).catch((error) =>
    site.settings.logger.warn(`A message was published, but its record was not stored: ${messageOf(error)}`, { error }),
  );
  return toReceipt(own);
}

type Receipt = Record<"MessageId" | "SequenceNumber", string | undefined>;

function toReceipt(headers: Record<string, string | undefined>): Receipt {
  return { MessageId: headers[HEADER.id], SequenceNumber: headers[HEADER.sequence] };
}
