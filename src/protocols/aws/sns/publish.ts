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
import { isFifo } from "../names.js";
import { type Grouping, groupingOf } from "../sending.js";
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
    ...{ isFifo: isFifo(name), epoch: undefined },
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
  let own: Record<string, string | undefined> = {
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
  const { payload, jsonText } = toPayload(message);
  const { jobs } = await client.publish(definition, payload, {
    ...grouping.options,
    jsonText,
    headers: toHeaders(attributes, headers),
  });

  if (jobs[0]?.outcome === "duplicate") own = { ...own, ...(await client.jobs.get(jobs[0].id))?.headers };
  else {
    // The message is committed, so its caller must not be told of a failure.
    await publications(client)
      .set(own[HEADER.id]!, {
        topic: topic.name,
        tenant: grouping.options.tenant,
        jobs: jobs.map(({ queue, id }) => ({ queue, id })),
      })
      .catch((error) =>
        site.settings.logger.warn(`The deliveries of a message cannot be looked up: ${messageOf(error)}`, { error }),
      );
  }
  return { MessageId: own[HEADER.id], SequenceNumber: own[HEADER.sequence] };
}
