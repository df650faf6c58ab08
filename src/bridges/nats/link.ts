import type { JetStreamClient } from "@nats-io/jetstream";
import type { MsgHdrs, NatsConnection } from "@nats-io/transport-node";
import { atMost } from "../../async/timers.js";
import type { Logger } from "../../model/logger.js";
import { importPeer } from "../../model/peers.js";
import type { NatsAddress } from "./address.js";

/** For each request, in milliseconds. */
export const DEADLINE = 5000;

export interface Link {
  connection: NatsConnection;
  jetstream: JetStreamClient;
  newHeaders(): MsgHdrs;
  close(): Promise<void>;
}

/** JetStream's own number for a refusal. */
export const codeOf = (error: unknown): unknown => (error as { code?: unknown } | undefined)?.code;

export async function openLink({ field, name, host, isSecure, login }: NatsAddress, logger: Logger): Promise<Link> {
  const asker = { user: "A bridge to NATS", field };
  const core = await importPeer("@nats-io/transport-node", () => import("@nats-io/transport-node"), asker);
  const { jetstream } = await importPeer("@nats-io/jetstream", () => import("@nats-io/jetstream"), asker);
  const connection = await core.connect({
    servers: host,
    name: "aftercommit",
    ...login,
    ...(isSecure && { tls: {} }),
    timeout: DEADLINE,
    pingInterval: 10_000,
    // A side is opened once, so its connection must never give up.
    maxReconnectAttempts: -1,
    ignoreAuthErrorAbort: true,
    reconnectTimeWait: 500,
    noAsyncTraces: true,
  });
  void logOutages(connection, name, logger);
  return {
    connection,
    jetstream: jetstream(connection, { timeout: DEADLINE }),
    newHeaders: () => core.headers(),
    close: () => atMost(DEADLINE, connection.close()),
  };
}

async function logOutages(connection: NatsConnection, name: string, logger: Logger): Promise<void> {
  for await (const { type } of connection.status()) {
    if (type === "disconnect") logger.warn(`The connection for ${name} is lost. It will be made again.`);
    if (type === "reconnect") logger.info(`The connection for ${name} is back.`);
  }
}
