import { createPrivateKey, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { createServer, type Server as HttpServer, type ServerResponse, STATUS_CODES } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { AddressInfo, Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { TlsOptions } from "node:tls";
import { atMost } from "../../async/timers.js";
import { AftercommitError, messageOf } from "../../model/errors.js";
import type { Logger } from "../../model/logger.js";
import type { Incoming, Reply } from "./exchange.js";
import { NodeIncoming, send } from "./node.js";
import { Problem, toProblemReply } from "./problem.js";

export interface Address {
  port: number;
  host: string;
  tls: TlsOptions | undefined;
}

export interface Listener {
  /** Without a path. */
  url: string;
  isLoopback: boolean;
  /** Requests are answered from now on. */
  start(answer: (request: Incoming) => Promise<Reply>): void;
  close(grace: number): Promise<void>;
}

const TIMEOUTS = { headersTimeout: 20_000, requestTimeout: 120_000, keepAliveTimeout: 75_000 };

export async function listen({ port, host, tls }: Address, logger: Logger): Promise<Listener> {
  const server = create(tls).on("clientError", refuseMalformed);
  const sockets = new Set<Socket>();
  server.on("connection", (socket) => sockets.add(socket.on("close", () => sockets.delete(socket))));
  await once(server.listen({ port, host, backlog: 4096 }), "listening").catch((cause) => {
    const message = `Cannot listen on port ${port} of ${host}: ${messageOf(cause)}.`;
    throw new AftercommitError("INVALID_OPTION", message, { field: "port", cause });
  });
  server.on("error", (error) => logger.error(`The server could not take a connection: ${error.message}`, { error }));
  const { address, port: taken } = server.address() as AddressInfo;
  const shown = ["0.0.0.0", "::"].includes(address) ? "localhost" : host.includes(":") ? `[${host}]` : host;
  let closed: Promise<unknown> | undefined;
  const respond = (response: ServerResponse, reply: Reply): void => {
    // A connection that is kept alive would hold the end up until the grace is over.
    if (closed) reply.headers.connection = "close";
    send(response, reply);
  };
  return {
    url: `${tls ? "https" : "http"}://${shown}:${taken}`,
    isLoopback: /^(127\.|::1$)/.test(address),
    start: (answer) =>
      server.on("request", (request, response) =>
        answer(new NodeIncoming(request, response)).then((reply) => respond(response, reply)),
      ),
    async close(grace) {
      closed ??= new Promise((done) => server.close(done));
      // Browsers open connections ahead of need, which do not count as idle.
      for (const socket of sockets) if (socket.bytesRead === 0) socket.destroy();
      await atMost(grace, closed);
      for (const socket of sockets) socket.destroy();
    },
  };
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
