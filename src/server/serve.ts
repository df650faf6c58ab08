import { createPrivateKey, randomBytes, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { createServer, type Server as HttpServer, type ServerResponse, STATUS_CODES } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { AddressInfo } from "node:net";
import type { Duplex } from "node:stream";
import type { TlsOptions } from "node:tls";
import { atMost } from "../async/timers.js";
import type { Client } from "../client/client.js";
import { AftercommitError, messageOf } from "../model/errors.js";
import { checkInteger, checkOptions, invalidOption } from "../model/options.js";
import { type Duration, parseDuration } from "../model/time.js";
import { createHandler, type ServerHandler } from "./handler.js";
import { Problem, toProblemReply } from "./http/problem.js";
import { HANDLER_OPTIONS, type HandlerOptions, parseSettings } from "./options.js";

export interface ServeOptions extends HandlerOptions {
  /** Default 7420. With 0 it takes a free one. */
  port?: number;
  /** The address to listen on. Default 127.0.0.1. */
  host?: string;
  /** As node:tls takes them, with at least `key` and `cert`. */
  tls?: TlsOptions;
}

export interface Server {
  /** Without a slash at its end. */
  readonly url: string;
  /** Opens the console with the token that was made, if no admin had one. */
  readonly signInUrl: string | undefined;
  /** Takes no more requests, and gives those under way until the grace ends (default 10 s). The clients stay open. */
  close(options?: { grace?: Duration }): Promise<void>;
}

const TIMEOUTS = { headersTimeout: 20_000, requestTimeout: 120_000, keepAliveTimeout: 75_000 };

export async function serve(client: Client, options: ServeOptions = {}): Promise<Server> {
  checkOptions(options, [...HANDLER_OPTIONS, "port", "host", "tls"], "serve");
  const { port = 7420, host = "127.0.0.1", tls, ...own } = options;
  checkInteger(port, "port", 0, 65_535);
  // Node.js would take empty text for every address.
  if (typeof host !== "string" || !/^[\w.:-]+$/.test(host)) throw invalidOption("host", "an address or a name", host);
  const { tokens, authenticate, basePath, hosts, logger } = parseSettings(client, own);
  const hasAdmin =
    authenticate || tokens.callers.some((caller) => caller.has("admin") && !caller.isLimited && !caller.namespaces);
  const made = hasAdmin ? undefined : randomBytes(24).toString("base64url");
  const named = host.includes(":") ? hosts : [...hosts, host];
  const handler = createHandler(client, { ...own, token: made ?? own.token, hosts: named });

  const server = create(tls).on("clientError", refuseMalformed);
  const close = closer(server, handler);
  await once(server.listen({ port, host, backlog: 4096 }), "listening").catch((cause) => {
    const message = `Cannot listen on port ${port} of ${host}: ${messageOf(cause)}.`;
    throw new AftercommitError("INVALID_OPTION", message, { field: "port", cause });
  });
  server.on("error", (error) => logger.error(`The server could not take a connection: ${error.message}`, { error }));
  const { address, port: taken } = server.address() as AddressInfo;
  if (!tls && !/^(127\.|::1$)/.test(address))
    logger.warn(`The server listens on ${address} without TLS. Unless a proxy adds it, tokens travel in the clear.`);
  const shown = ["0.0.0.0", "::"].includes(address) ? "localhost" : host.includes(":") ? `[${host}]` : host;
  const url = `${tls ? "https" : "http"}://${shown}:${taken}${basePath}`;
  return { url, signInUrl: made && `${url}/#token=${made}`, close };
}

const isPem = (value: unknown): value is string | Buffer => typeof value === "string" || Buffer.isBuffer(value);

function create(tls: TlsOptions | undefined): HttpServer {
  // The handler refuses a request without a Host, and says why.
  const settings = { ...TIMEOUTS, requireHostHeader: false };
  if (tls === undefined) return createServer(settings);
  try {
    const { key, cert, passphrase, pfx, SNICallback } = { ...tls };
    if (!((key && cert) || pfx || SNICallback)) throw new Error("it needs a key and a cert");
    // OpenSSL takes a key of another kind than the certificate's, and then fails each handshake.
    if (isPem(key) && isPem(cert) && !new X509Certificate(cert).checkPrivateKey(createPrivateKey({ key, passphrase })))
      throw new Error("the key is not the certificate's");
    return createTlsServer({ ...settings, ...tls });
  } catch (cause) {
    throw new AftercommitError("INVALID_OPTION", `tls cannot be used: ${messageOf(cause)}.`, { field: "tls", cause });
  }
}

function closer(server: HttpServer, handler: ServerHandler): Server["close"] {
  let closed: Promise<unknown> | undefined;
  const sockets = new Set<Duplex>();
  server.on("connection", (socket) => sockets.add(socket.on("close", () => sockets.delete(socket))));
  // A connection that is kept alive would hold the end up until the grace is over.
  function endIfClosing(this: ServerResponse): void {
    if (closed) this.req.socket.end();
  }
  server.on("request", (request, response) => handler.listener(request, response.on("finish", endIfClosing)));
  return async (options = {}) => {
    checkOptions(options, ["grace"], "close");
    const grace = parseDuration(options.grace ?? "10s", "grace");
    closed ??= Promise.all([new Promise((done) => server.close(done)), handler.close()]);
    // Browsers open connections ahead of need, which do not count as idle.
    for (const socket of sockets) if (Reflect.get(socket, "bytesRead") === 0) socket.destroy();
    await atMost(grace, closed);
    for (const socket of sockets) socket.destroy();
  };
}

function refuseMalformed(error: NodeJS.ErrnoException, socket: Duplex): void {
  if (!socket.writable || !/^(HPE_|ERR_HTTP_REQUEST_TIMEOUT)/.test(error.code ?? "")) return void socket.destroy();
  const problem =
    error.code === "HPE_HEADER_OVERFLOW"
      ? new Problem("HEADERS_TOO_LARGE", "The path and the headers are over the limit of 16 KiB.")
      : error.code === "ERR_HTTP_REQUEST_TIMEOUT"
        ? new Problem("REQUEST_TIMEOUT", "The request did not arrive in time.")
        : new Problem("INVALID_REQUEST", `The request is not valid HTTP. ${error.message}.`);
  const { status, headers, body } = toProblemReply(problem);
  const lines = Object.entries({ ...headers, "content-length": Buffer.byteLength(body!), connection: "close" });
  const head = [`HTTP/1.1 ${status} ${STATUS_CODES[status]}`, ...lines.map((line) => line.join(": "))];
  socket.end(`${head.join("\r\n")}\r\n\r\n${body}`, () => socket.destroy());
}
