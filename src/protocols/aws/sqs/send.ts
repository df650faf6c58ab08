import { hash } from "node:crypto";
import { defineQueue, type Queue } from "../../../model/queue.js";
import { toPayload } from "../../bodies.js";
import { type Actions, type AwsCall, eachEntry, entriesOf } from "../action.js";
import { type Attribute, digestOf, parseAttributes, sizeIfValid, sizeOf, toHeaders } from "../attributes.js";
import { AwsError, invalid, refusal } from "../errors.js";
import { HEADER } from "../headers.js";
import type { Input } from "../input.js";
import { toMessageId, toSequenceNumber } from "../names.js";
import { type Grouping, groupingOf } from "../sending.js";
import { NOT_XML } from "../xml.js";
import { queueOf, type SqsQueue } from "./queues.js";
import { MAX_SIZE, timingOf } from "./settings.js";

const SENDING = { role: "produce", servesTenants: true } as const;

export const SEND: Actions = {
  SendMessage: {
    ...SENDING,
    async run(call) {
      const queue = await queueOf(call);
      call.input.required("MessageBody");
      const grouping = groupingIn(call, queue, call.input);
      return send(call, queue, await prepare(call, queue, [grouping]), call.input, grouping);
    },
  },
  SendMessageBatch: {
    ...SENDING,
    async run(call) {
      const [queue, entries] = [await queueOf(call), entriesOf(call.input, "Entries")];
      // These two faults refuse the whole batch, and any other only its entry.
      const groupings = new Map(entries.map((entry) => [entry, groupingIn(call, queue, entry)]));
      const size = entries.reduce((sum, entry) => sum + sizeIfValid(entry, "MessageBody"), 0);
      if (size > MAX_SIZE)
        throw new AwsError("BatchRequestTooLong", `A batch holds ${MAX_SIZE} bytes at most, and this one has ${size}.`);
      const definition = await prepare(call, queue, [...groupings.values()]);
      return eachEntry(call, entries, (entry) => send(call, queue, definition, entry, groupings.get(entry)!));
    },
  },
};

function groupingIn({ caller }: AwsCall, { isFifo, attributes, purgedAt }: SqsQueue, input: Input): Grouping {
  const target = {
    isFifo,
    epoch: purgedAt,
    isContentBased: attributes.ContentBasedDeduplication === "true",
    isScopedByGroup: attributes.DeduplicationScope === "messageGroup",
  };
  return groupingOf(caller, target, input, input.text("MessageBody") ?? "");
}

/** Serving tenants in turn has a cost, so a queue of SQS's own becomes fair only with its first group. */
async function prepare(
  { site, client }: AwsCall,
  { name, isFifo, createdAt }: SqsQueue,
  groupings: Grouping[],
): Promise<Queue> {
  if (!isFifo && createdAt !== undefined && groupings.some(({ headers }) => headers[HEADER.group] !== undefined))
    await site.shared.get(`fair ${name}`, 60_000, () => client.declare(defineQueue(name, { fair: true })));
  return site.queue(name);
}

async function send(
  { client }: AwsCall,
  queue: SqsQueue,
  definition: Queue,
  input: Input,
  grouping: Grouping,
): Promise<object> {
  const { MaximumMessageSize } = queue.attributes;
  const body = input.required("MessageBody");
  if (NOT_XML.test(body))
    throw refusal("contents", "The message holds a character that is not allowed. Use base64 for bytes.");
  const [attributes, system] = [parseAttributes(input.entries("MessageAttributes")), systemAttributesIn(input)];
  if (attributes.length > 10)
    throw invalid(`A message has 10 attributes at most, and this one has ${attributes.length}.`);
  if (sizeOf(body, attributes) > Number(MaximumMessageSize))
    throw invalid(`The message must be no longer than ${MaximumMessageSize} bytes.`);
  const ownDelay = input.integer("DelaySeconds", 0, 900);
  if (queue.isFifo && ownDelay) throw invalid("DelaySeconds is not valid for a FIFO queue. Set the queue's own.");

  const { payload, jsonText } = toPayload(body);
  const { id } = await client.enqueue(definition, payload, {
    jsonText,
    headers: toHeaders(attributes, { [HEADER.trace]: system[0]?.value, ...grouping.headers }),
    ...grouping.options,
    ...timingOf(queue.attributes, queue.isFifo ? undefined : ownDelay),
  });
  return {
    MessageId: toMessageId(id),
    MD5OfMessageBody: hash("md5", body),
    MD5OfMessageAttributes: digestOf(attributes),
    MD5OfMessageSystemAttributes: digestOf(system),
    SequenceNumber: queue.isFifo ? toSequenceNumber(id) : undefined,
  };
}

function systemAttributesIn(input: Input): Attribute[] {
  const attributes = parseAttributes(input.entries("MessageSystemAttributes"));
  if (attributes.every(({ name, type }) => name === "AWSTraceHeader" && type === "String")) return attributes;
  throw invalid("The only system attribute that can be sent is AWSTraceHeader, as a String.");
}
