// Every topic of the store is an SNS topic. What only SNS knows of one lies on a shelf.
import type { Shelf } from "../../../client/shelf.js";
import { describe } from "../../../model/options.js";
import { isPattern } from "../../../model/patterns.js";
import { assertMayUse } from "../../../server/access/authorize.js";
import type { AwsCall, Station } from "../action.js";
import { AwsError, invalid } from "../errors.js";
import { isFifo, parseArn } from "../names.js";
import type { Resource } from "../resources.js";
import { ANY_TEXT, FLAG, jsonOf, normalised, oneOf, type Rule, range } from "../rules.js";
import { isQueueName } from "../sqs/queues.js";
import { effectivePolicy, isValid } from "./delivery-policy.js";

export interface SnsTopic extends Resource {
  name: string;
}

export const NOTHING: Resource = { attributes: {}, tags: {} };

const FEEDBACK = ["HTTP", "SQS", "Lambda", "Firehose", "Application"].flatMap((protocol) =>
  ["SuccessFeedbackRoleArn", "SuccessFeedbackSampleRate", "FailureFeedbackRoleArn"].map((end) => protocol + end),
);

const COMMON: Record<string, Rule> = {
  ...Object.fromEntries(
    [...FEEDBACK, "DisplayName", "KmsMasterKeyId", "TracingConfig"].map((name) => [name, ANY_TEXT]),
  ),
  Policy: jsonOf("a JSON object"),
  DeliveryPolicy: jsonOf("a delivery policy of up to 100 retries in an hour", (value) =>
    isValid(effectivePolicy(JSON.stringify(value))),
  ),
  SignatureVersion: oneOf("1", "2"),
  MaximumMessageSize: range(1024, 1_048_576),
};

const OF_FIFO: Record<string, Rule> = {
  ...COMMON,
  FifoTopic: ["true", (text) => (/^true$/i.test(text) ? "true" : undefined)],
  ContentBasedDeduplication: FLAG,
  FifoThroughputScope: oneOf("Topic", "MessageGroup"),
};

export function refuseAttribute(name: string, expected: string | undefined): AwsError {
  return invalid(
    expected
      ? `Invalid parameter: ${name} must be ${expected}.`
      : `Invalid parameter: there is no attribute ${describe(name)} here.`,
  );
}

export function parseTopicSettings(topic: string, given: Map<string, string>): [string, string][] {
  const isDefault = ([name, text]: [string, string]): boolean =>
    !isFifo(topic) && /^(FifoTopic|ContentBasedDeduplication)$/.test(name) && /^false$/i.test(text);
  return normalised(
    new Map([...given].filter((entry) => !isDefault(entry))),
    isFifo(topic) ? OF_FIFO : COMMON,
    refuseAttribute,
  );
}

export const shelfOf = ({ client }: Station): Shelf<Resource> => client.shelf("sns-topic");

/** Those that SNS has made, that have a contract, or that a subscription names. */
export async function topicNames(station: Station): Promise<string[]> {
  const { client } = station;
  const contracts = (await client.contracts.list()).flatMap(({ kind, name }) => (kind === "topic" ? [name] : []));
  const subscribed = (await client.subscriptions.list()).map(({ topic }) => topic).filter((topic) => !isPattern(topic));
  return [...new Set([...(await shelfOf(station).list()).keys(), ...contracts, ...subscribed])];
}

export async function findTopic(station: Station, name: string): Promise<SnsTopic | undefined> {
  if (!isQueueName(name)) return undefined;
  const stored =
    (await shelfOf(station).get(name)) ?? ((await topicNames(station)).includes(name) ? NOTHING : undefined);
  const defaults = isFifo(name) ? { FifoTopic: "true", ContentBasedDeduplication: "false" } : undefined;
  return stored && { ...stored, attributes: { ...defaults, ...stored.attributes }, name };
}

export function topicNameIn({ input, caller }: AwsCall, parameter: string): string {
  const { name, id } = parseArn("sns", input.required(parameter)) ?? {};
  if (name === undefined || id !== undefined)
    throw invalid(`Invalid parameter: ${parameter} must be the ARN of a topic.`);
  assertMayUse(caller, name);
  return name;
}

export function topicOf(call: AwsCall, parameter = "TopicArn", keptFor = 0): Promise<SnsTopic> {
  const name = topicNameIn(call, parameter);
  const code = parameter === "ResourceArn" ? "ResourceNotFound" : "NotFound";
  const read = async (): Promise<SnsTopic> =>
    (await findTopic(call, name)) ?? Promise.reject(new AwsError(code, "Topic does not exist"));
  return keptFor === 0 ? read() : call.site.shared.get(`sns ${name}`, keptFor, read, 0);
}
