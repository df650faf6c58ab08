import type { QueueInfo } from "../../../client/queues.js";
import type { Timing } from "../../../model/job-options.js";
import { describe } from "../../../model/options.js";
import { AwsError } from "../errors.js";
import { toInteger } from "../input.js";
import { isFifo, parseArn } from "../names.js";
import { ANY_TEXT, FLAG, jsonOf, normalised, oneOf, type Rule, range } from "../rules.js";

export const MAX_SIZE = 1_048_576;
export const MAX_VISIBILITY = 43_200;

const isQueueArn = (arn: unknown): boolean => typeof arn === "string" && parseArn("sqs", arn) !== undefined;

const COMMON: Record<string, Rule> = {
  VisibilityTimeout: range(0, MAX_VISIBILITY),
  DelaySeconds: range(0, 900),
  MaximumMessageSize: range(1024, MAX_SIZE),
  MessageRetentionPeriod: range(60, 1_209_600),
  ReceiveMessageWaitTimeSeconds: range(0, 20),
  RedrivePolicy: jsonOf(
    "JSON with a deadLetterTargetArn, and a maxReceiveCount from 1 to 1000",
    ({ deadLetterTargetArn: arn, maxReceiveCount: count }) =>
      isQueueArn(arn) && toInteger(count) >= 1 && toInteger(count) <= 1000,
  ),
  RedriveAllowPolicy: jsonOf(
    "JSON with a redrivePermission of allowAll, denyAll, or byQueue with up to 10 sourceQueueArns",
    ({ redrivePermission: kind, sourceQueueArns: arns }) =>
      kind === "byQueue"
        ? Array.isArray(arns) && arns.length <= 10 && arns.every(isQueueArn)
        : (kind === "allowAll" || kind === "denyAll") && !arns,
  ),
  Policy: jsonOf("a JSON object"),
  KmsMasterKeyId: ANY_TEXT,
  KmsDataKeyReusePeriodSeconds: range(60, 86_400),
  SqsManagedSseEnabled: FLAG,
};

const OF_FIFO: Record<string, Rule> = {
  ...COMMON,
  FifoQueue: ["true", (text) => (/^true$/i.test(text) ? "true" : undefined)],
  ContentBasedDeduplication: FLAG,
  DeduplicationScope: oneOf("queue", "messageGroup"),
  FifoThroughputLimit: oneOf("perQueue", "perMessageGroupId"),
};

export const SETTABLE = Object.keys(OF_FIFO);

export function defaultsOf({ name, lease }: QueueInfo): Record<string, string> {
  const fifo = {
    FifoQueue: "true",
    ContentBasedDeduplication: "false",
    DeduplicationScope: "queue",
    FifoThroughputLimit: "perQueue",
  };
  return {
    VisibilityTimeout: String(Math.min(Math.ceil(lease / 1000), MAX_VISIBILITY)),
    DelaySeconds: "0",
    MaximumMessageSize: String(MAX_SIZE),
    MessageRetentionPeriod: "345600",
    ReceiveMessageWaitTimeSeconds: "0",
    SqsManagedSseEnabled: "false",
    ...(isFifo(name) && fifo),
  };
}

export function parseSettings(queue: string, given: Map<string, string>): [string, string][] {
  // Some tools state the default of a standard queue.
  const stated = new Map(
    [...given].filter(([name, text]) => isFifo(queue) || name !== "FifoQueue" || !/^false$/i.test(text)),
  );
  return normalised(stated, isFifo(queue) ? OF_FIFO : COMMON, (name, expected) => {
    if (!expected) return new AwsError("InvalidAttributeName", `Unknown Attribute ${describe(name)}.`);
    const code = name.startsWith("Redrive") ? "invalid" : "InvalidAttributeValue";
    return new AwsError(code, `Invalid value for the parameter ${name}: it must be ${expected}.`);
  });
}

/** In milliseconds. A message that would expire within its delay is still accepted. */
export function timingOf(attributes: Record<string, string>, seconds = Number(attributes.DelaySeconds)): Timing {
  const expiresIn = Math.max(1000 * Number(attributes.MessageRetentionPeriod), 1000 * seconds + 1);
  return { delay: 1000 * seconds || undefined, expiresIn };
}
