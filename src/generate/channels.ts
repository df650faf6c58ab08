import { type Contract, toContract } from "../client/contracts.js";
import { compileStored } from "../model/contract.js";
import { hasCode } from "../model/errors.js";
import { isPattern } from "../model/patterns.js";
import type { Channel } from "./sources.js";

/** A queue or a topic may be named by nothing but a subscription or a job. */
export function withNamed(
  contracts: Contract[],
  subscriptions: { topic: string; queue: string }[],
  queues: string[] = [],
): Contract[] {
  const named = [
    ...[...queues, ...subscriptions.map(({ queue }) => queue)].map((queue) => toContract("queue", queue, {})),
    ...subscriptions.flatMap(({ topic }) => (isPattern(topic) ? [] : [toContract("topic", topic, {})])),
  ];
  const all = new Map([...named, ...contracts].map((one) => [`${one.kind} ${one.name}`, one]));
  return [...all.keys()].sort().map((key) => all.get(key)!);
}

/** For a server, where one stored schema that is invalid must not hide all the others. */
export function toChannel(contract: Contract): Channel {
  const { name, description, schema: jsonSchema } = contract;
  try {
    const schema = jsonSchema && compileStored({ jsonSchema, assertFormats: false });
    return { ...contract, source: schema && { path: name, title: name, description, schema } };
  } catch (error) {
    if (!hasCode(error, "INVALID_SCHEMA")) throw error;
    return { ...contract, source: undefined };
  }
}
