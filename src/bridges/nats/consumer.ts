import { hash } from "node:crypto";
import type { Consumer, ConsumerConfig } from "@nats-io/jetstream";
import type { NatsAddress } from "./address.js";
import { codeOf, type Link } from "./link.js";

const CONSUMER_NOT_FOUND = 10014;

export interface Durable {
  consumer: Consumer;
  config: ConsumerConfig;
}

/** The digest keeps `a.b` and `a_b` apart. */
function defaultName(subject: string): string {
  return `aftercommit-${subject.replace(/[^\w-]/g, "_").slice(0, 40)}-${hash("sha256", subject).slice(0, 8)}`;
}

/** Finds the consumer, or makes it. One that exists is not changed. */
export async function openDurable({ jetstream }: Link, address: NatsAddress): Promise<Durable> {
  const { subject, consumer: name = defaultName(subject) } = address;
  const manager = await jetstream.jetstreamManager(false);
  const stream = address.stream ?? (await manager.streams.find(subject));
  const { config } = await manager.consumers.info(stream, name).catch((error) => {
    if (codeOf(error) !== CONSUMER_NOT_FOUND) throw error;
    return manager.consumers.add(stream, { durable_name: name, filter_subject: subject, ack_policy: "explicit" });
  });
  // With another policy, a message would count as done before its destination has it.
  if (config.ack_policy !== "explicit" || config.deliver_subject || config.headers_only)
    throw new Error(`The NATS consumer ${name} must be a pull consumer of whole messages, with explicit acks.`);
  return { consumer: await jetstream.consumers.get(stream, name), config };
}
