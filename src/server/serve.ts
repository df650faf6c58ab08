import { randomBytes } from "node:crypto";
import type { TlsOptions } from "node:tls";
import type { Client } from "../client/client.js";
import { checkInteger, checkOptions, invalidOption } from "../model/options.js";
import { type Duration, parseDuration } from "../model/time.js";
import type { AwsOptions } from "../protocols/aws/options.js";
import { Dispatcher } from "./dispatcher.js";
import { listen } from "./http/listener.js";
import { HANDLER_OPTIONS, type HandlerOptions, parseSettings } from "./options.js";
import type { Address } from "./sockets.js";

export interface ServeOptions extends HandlerOptions {
  /** Default 7420. With 0 it takes a free one. */
  port?: number;
  /** The address to listen on. Default 127.0.0.1. */
  host?: string;
  /** As node:tls takes them, with at least `key` and `cert`. They hold for every port. */
  tls?: TlsOptions;
  /** Also speak SQS and SNS, on a port of their own. */
  aws?: AwsOptions;
}

export interface Server {
  /** Without a slash at its end. */
  readonly url: string;
  /** Opens the console with the token that was made, if no admin had one. */
  readonly signInUrl: string | undefined;
  /** The endpoint for AWS clients. */
  readonly awsUrl: string | undefined;
  /** Takes no more requests, and gives those under way until the grace ends (default 10 s). The clients stay open. */
  close(options?: { grace?: Duration }): Promise<void>;
}

type Closer = (grace: number) => Promise<void>;

export async function serve(client: Client, options: ServeOptions = {}): Promise<Server> {
  checkOptions(options, [...HANDLER_OPTIONS, "port", "host", "tls", "aws"], "serve");
  const { port = 7420, host = "127.0.0.1", tls, aws, ...own } = options;
  checkInteger(port, "port", 0, 65_535);
  // Node.js would take empty text for every address.
  if (typeof host !== "string" || !/^[\w.:-]+$/.test(host)) throw invalidOption("host", "an address or a name", host);
  const { tokens, authenticate, basePath, hosts, logger } = parseSettings(client, own);
  const hasAdmin =
    authenticate || tokens.callers.some((caller) => caller.has("admin") && !caller.isLimited && !caller.namespaces);
  const made = hasAdmin ? undefined : randomBytes(24).toString("base64url");
  const named = host.includes(":") ? hosts : [...hosts, host];
  const dispatcher = new Dispatcher(parseSettings(client, { ...own, token: made ?? own.token, hosts: named }));

  // An address is never opened to unchecked keys, even for a moment.
  if (aws?.anyKey && !/^(127(\.\d+){3}|::1|localhost)$/.test(host))
    throw invalidOption("host", "a loopback address, if any AWS key is accepted", host);

  const closers: Closer[] = [];
  // The listeners go first, so that the answers to long polls already end their connections.
  const closeAll: Closer = async (grace) =>
    void (await Promise.all([...closers.map((close) => close(grace)), dispatcher.close()]));
  try {
    const main = await listen({ port, host, tls }, logger);
    closers.push(main.close);
    main.start((request) => dispatcher.answer(request));
    if (!tls && !main.isLoopback)
      logger.warn(`The server listens on ${host} without TLS. Unless a proxy adds it, tokens travel in the clear.`);
    const url = main.url + basePath;
    return {
      url,
      signInUrl: made && `${url}/#token=${made}`,
      awsUrl: aws === undefined ? undefined : await serveAws(aws, own, { host, tls }, dispatcher, closers),
      async close(options = {}) {
        checkOptions(options, ["grace"], "close");
        await closeAll(parseDuration(options.grace ?? "10s", "grace"));
      },
    };
  } catch (error) {
    await closeAll(0);
    throw error;
  }
}

async function serveAws(
  options: AwsOptions,
  { credentials = [] }: HandlerOptions,
  at: Omit<Address, "port">,
  { sites }: Dispatcher,
  closers: Closer[],
): Promise<string> {
  const [{ parseAwsOptions }, { AwsGateway }] = [
    await import("../protocols/aws/options.js"),
    await import("../protocols/aws/gateway.js"),
  ];
  const settings = parseAwsOptions(options, credentials);
  const listener = await listen({ ...at, port: settings.port }, sites[0]!.settings.logger);
  closers.push(listener.close);
  const gateway = new AwsGateway(sites, settings, listener.url);
  closers.push((grace) => gateway.close(grace));
  listener.start((request) => gateway.answer(request));
  return listener.url;
}
