import type { StandardSchemaV1 } from "@standard-schema/spec";
import {
  type Annotations,
  parseAnnotations,
  type SchemaOption,
  type StoredSchema,
  toStandard,
  toStored,
} from "./contract.js";
import { checkQueueName } from "./names.js";
import { checkOptions, invalidOption, isRecord } from "./options.js";
import { checkPattern, isPattern } from "./patterns.js";

export const TOPIC_HEADER = "aftercommit-topic";

export interface TopicOptions<Input = unknown, Output = Input> {
  schema?: SchemaOption<Input, Output>;
  description?: string;
  annotations?: Annotations;
}

/** A topic's name and contract. */
export interface Topic<Input = unknown, Output = Input> {
  readonly kind: "topic";
  readonly name: string;
  readonly description: string | undefined;
  readonly schema: StandardSchemaV1<Input, Output> | undefined;
  /** @internal */
  readonly jsonSchema: Record<string, unknown> | undefined;
  /** @internal What its first use stores. */
  readonly stated: TopicRecord;
}

export type TopicRecord = Partial<StoredSchema> & { description?: string; annotations?: Annotations };

export type TopicArgument<Input = unknown, Output = Input> = Topic<Input, Output> | string;

export function defineTopic<Input = unknown, Output = Input>(
  name: string,
  options: TopicOptions<Input, Output> = {},
): Topic<Input, Output> {
  checkQueueName(name, "topic");
  checkOptions(options, ["schema", "description", "annotations"], "defineTopic");
  const { description, annotations } = options;
  const schema = options.schema === undefined ? undefined : toStandard(options.schema);
  if (description !== undefined && typeof description !== "string")
    throw invalidOption("description", "text", description);
  const stated = {
    ...(schema && toStored(schema)),
    ...(description !== undefined && { description }),
    ...(annotations !== undefined && { annotations: parseAnnotations(annotations) }),
  };
  return Object.freeze({ kind: "topic", name, description, schema, jsonSchema: stated.jsonSchema, stated });
}

export function isTopic(topic: unknown): topic is Topic {
  return isRecord(topic) && topic.kind === "topic";
}

/** A name stands for a topic without a schema. */
export function toTopic(topic: unknown): Topic {
  if (isTopic(topic)) return topic;
  if (typeof topic !== "string") throw invalidOption("topic", "a name or the result of defineTopic()", topic);
  return defineTopic(topic);
}

export function topicPattern(topic: unknown): string {
  return isPattern(topic) ? checkPattern(topic, "topic") : toTopic(topic).name;
}
