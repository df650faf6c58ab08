import { randomBytes } from "node:crypto";
import type { TlsOptions } from "node:tls";
import type { Client } from "../client/client.js";
import { checkInteger, checkOptions, invalidOption } from "../model/options.js";
import { type Duration, parseDuration } from "../model/time.js";
import type { RouteOptions } from "../routing/options.js";
import { Dispatcher } from "./dispatcher.js";
import { listen } from "./http/listener.js";
import { HANDLER_OPTIONS, type HandlerOptions, parseSettings } from "./options.js";
import { type Closer, PROTOCOL_OPTIONS, type ProtocolOptions, type ProtocolUrls, startProtocols } from "./protocols.js";
import { startRouters } from "./routers.js";

export interface ServeOptions extends HandlerOptions, ProtocolOptions {
  /** Default 7420. With 0 it takes a free one. */
  port?: number;
  /** The address to listen on. Default 127.0.0.1. */
  host?: string;
  /** As node:tls takes them, with at least `key` and `cert`. They hold for every port. */
  tls?: TlsOptions;
  /** They are stored, and run beside those that the store has already. */
  routes?: Record<string, RouteOptions>;
}

export interface Server extends ProtocolUrls {
  /** Without a slash at its end. */
  readonly url: string;
  /** Opens the console with the token that was made, if no admin had one. */
  readonly signInUrl: string | undefined;
  /** Takes no more requests, and gives those under way until the grace ends (default 10 s). The clients stay open. */
  close(options?: { grace?: Duration }): Promise<void>;
}

export async function serve(client: Client, options: ServeOptions = {}): Promise<Server> {
  checkOptions(options, [...HANDLER_OPTIONS, ...PROTOCOL_OPTIONS, "port", "host", "tls", "routes"], "serve");
  const { port = 7420, host = "127.0.0.1", tls, aws, credentials = [] } = options;
  checkInteger(port, "port", 0, 65_535);
  // Node.js would take empty text for every address.
  if (typeof host !== "string" || !/^[\w.:-]+$/.test(host)) throw invalidOption("host", "an address or a name", host);
  const { tokens, authenticate, basePath, hosts, logger } = parseSettings(client, options);
  const hasAdmin =
    authenticate || tokens.callers.some((caller) => caller.has("admin") && !caller.isLimited && !caller.namespaces);
  const made = hasAdmin ? undefined : randomBytes(24).toString("base64url");
  const named = host.includes(":") ? hosts : [...hosts, host];
  const dispatcher = new Dispatcher(parseSettings(client, { ...options, token: made ?? options.token, hosts: named }));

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
    const urls = await startProtocols(options, {
      at: { host, tls },
      main,
      sites: dispatcher.sites,
      credentials,
      closers,
    });
    await startRouters(options.routes ?? {}, dispatcher.sites, closers);
    return {
      url,
      signInUrl: made && `${url}/#token=${made}`,
      ...urls,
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
