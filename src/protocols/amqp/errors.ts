import type { Broker } from "../broker/broker.js";

/** A refusal that AMQP has a name for, such as "decode-error". */
export class AmqpError extends Error {
  readonly condition: string;

  constructor(condition: string, message: string) {
    super(message);
    this.condition = `amqp:${condition}`;
  }
}

/** An error as the client is told it. */
export interface Fault {
  condition: string;
  description: string;
}

const CONDITIONS: Record<number, string> = {
  400: "amqp:invalid-field",
  403: "amqp:unauthorized-access",
  404: "amqp:not-found",
  413: "amqp:link:message-size-exceeded",
  422: "amqp:precondition-failed",
  429: "amqp:resource-limit-exceeded",
  507: "amqp:resource-limit-exceeded",
};

export const malformed = (message: string): AmqpError => new AmqpError("decode-error", message);
export const invalid = (message: string): AmqpError => new AmqpError("invalid-field", message);
export const notAllowed = (message: string): AmqpError => new AmqpError("not-allowed", message);
export const unsupported = (message: string): AmqpError => new AmqpError("not-implemented", message);
export const noTransactions = (): AmqpError => unsupported("There are no transactions over AMQP. STOMP has them.");

export function toFault(error: unknown, broker: Broker): Fault {
  if (error instanceof AmqpError) return { condition: error.condition, description: error.message };
  const { status, message } = broker.explain(error);
  return { condition: CONDITIONS[status] ?? "amqp:internal-error", description: message };
}
