// Starts what a server speaks beside HTTP. Each part loads only when it is used.
import type { Socket } from "node:net";
import { checkInteger } from "../model/options.js";
import { importPeer } from "../model/peers.js";
import { type Duration, parseDuration } from "../model/time.js";
import type { AmqpOptions } from "../protocols/amqp/options.js";
import type { AwsOptions } from "../protocols/aws/options.js";
import type { StompOptions } from "../protocols/stomp/options.js";
import type { Credential } from "./access/caller.js";
import { type Listener, listen } from "./http/listener.js";
import type { Site } from "./site.js";
import { type Address, listenForSockets } from "./sockets.js";

export interface ProtocolOptions {
  /** Also speak SQS and SNS, on a port of their own. */
  aws?: AwsOptions;
  /** STOMP is always there over WebSocket, at /stomp. */
  stomp?: StompOptions;
  /** Also speak AMQP 1.0, on a port of its own. It needs the package rhea. */
  amqp?: AmqpOptions;
  /** Of STOMP and AMQP together. Default 10,000. */
  maxConnections?: number;
  /** How long such a connection may leave the server's output unread. Default 60 s. */
  stallTimeout?: Duration;
}

export interface ProtocolUrls {
  /** The endpoint for AWS clients. */
  readonly awsUrl: string | undefined;
  /** Such as "stomp://127.0.0.1:61613". */
  readonly stompUrl: string | undefined;
  /** Such as "amqp://127.0.0.1:5672". */
  readonly amqpUrl: string | undefined;
}

export const PROTOCOL_OPTIONS = ["aws", "stomp", "amqp", "maxConnections", "stallTimeout"];

export type Closer = (grace: number) => Promise<void>;

/** What they join. */
interface Host {
  at: Omit<Address, "port">;
  main: Listener;
  sites: Site[];
  credentials: readonly Credential[];
  closers: Closer[];
}

export async function startProtocols(options: ProtocolOptions, host: Host): Promise<ProtocolUrls> {
  return {
    ...(await startBroker(options, host)),
    awsUrl: options.aws === undefined ? undefined : await startAws(options.aws, host),
  };
}

async function startAws(options: AwsOptions, { at, sites, credentials, closers }: Host): Promise<string> {
  const { parseAwsOptions } = await import("../protocols/aws/options.js");
  const { AwsGateway } = await import("../protocols/aws/gateway.js");
  const settings = parseAwsOptions(options, credentials);
  const listener = await listen({ ...at, port: settings.port }, sites[0]!.settings.logger);
  closers.push(listener.close);
  const gateway = new AwsGateway(sites, settings, listener.url);
  closers.push((grace) => gateway.close(grace));
  listener.start((request) => gateway.answer(request));
  return listener.url;
}

async function startBroker(
  { stomp = {}, amqp, maxConnections = 10_000, stallTimeout = "60s" }: ProtocolOptions,
  { at, main, sites, closers }: Host,
): Promise<Omit<ProtocolUrls, "awsUrl">> {
  const { Broker } = await import("../protocols/broker/broker.js");
  const { parseStompOptions } = await import("../protocols/stomp/options.js");
  const { StompGateway } = await import("../protocols/stomp/gateway.js");
  const stompSettings = parseStompOptions(stomp);
  const broker = new Broker(sites, {
    maxConnections: checkInteger(maxConnections, "maxConnections", 0),
    stallTimeout: Math.min(parseDuration(stallTimeout, "stallTimeout", 1), 2 ** 31 - 1),
  });
  const ports: ((ended: Promise<void>) => Promise<void>)[] = [];
  closers.push(async (grace) => {
    const ended = broker.close(grace);
    await Promise.all([ended, ...ports.map((close) => close(ended))]);
  });
  const open = async (scheme: string, port: number, accept: (socket: Socket) => void): Promise<string> => {
    const { authority, close } = await listenForSockets({ ...at, port }, broker.settings.logger, accept);
    ports.push(close);
    return `${scheme}${at.tls ? "s" : ""}://${authority}`;
  };

  const openAmqp = async (options: AmqpOptions): Promise<string> => {
    const settings = (await import("../protocols/amqp/options.js")).parseAmqpOptions(options);
    const load = () => import("../protocols/amqp/connection.js");
    const { Connection } = await importPeer("rhea", load, { user: "AMQP", field: "amqp" });
    return open("amqp", settings.port, (socket) => void new Connection(socket, broker, settings).serve());
  };

  const gateway = new StompGateway(broker, stompSettings);
  main.onWebSocket((request, head) => gateway.upgrade(request, head));
  const { port } = stompSettings;
  return {
    stompUrl: port === undefined ? undefined : await open("stomp", port, (socket) => gateway.accept(socket)),
    amqpUrl: amqp === undefined ? undefined : await openAmqp(amqp),
  };
}
