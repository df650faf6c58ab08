import { createServer, type Server as HttpServer, IncomingMessage, type ServerResponse, STATUS_CODES } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { Duplex } from "node:stream";
import type { TlsOptions } from "node:tls";
import { atMost } from "../../async/timers.js";
import type { Logger } from "../../model/logger.js";
import { type Address, bind, withTls } from "../sockets.js";
import type { Incoming, Reply } from "./exchange.js";
import { NodeIncoming, send } from "./node.js";
import { Problem, toProblemReply } from "./problem.js";

export interface Listener {
  /** Without a path. */
  url: string;
  isLoopback: boolean;
  /** Requests are answered from now on. */
  start(answer: (request: Incoming) => Promise<Reply>): void;
  /** `take` gets each request for a WebSocket, and may refuse it by rejecting. */
  onWebSocket(take: (request: IncomingMessage, head: Buffer) => Promise<void>): void;
  close(grace: number): Promise<void>;
}

const TIMEOUTS = { headersTimeout: 20_000, requestTimeout: 120_000, keepAliveTimeout: 75_000 };

export async function listen(at: Address, logger: Logger): Promise<Listener> {
  const server = create(at.tls).on("clientError", refuseMalformed);
  const { authority, isLoopback, sockets } = await bind(server, at, logger);
  let closed: Promise<unknown> | undefined;
  const respond = (response: ServerResponse, reply: Reply): void => {
    // A connection that is kept alive would hold the end up until the grace is over.
    if (closed) reply.headers.connection = "close";
    send(response, reply);
  };
  return {
    url: `${at.tls ? "https" : "http"}://${authority}`,
    isLoopback,
    start: (answer) =>
      server.on("request", (request, response) =>
        answer(new NodeIncoming(request, response)).then((reply) => respond(response, reply)),
      ),
    onWebSocket: (take) =>
      server.on("upgrade", (request, socket, head) => {
        socket.on("error", () => socket.destroy());
        take(request, head).catch((error) => refuse(socket, error));
      }),
    async close(grace) {
      closed ??= new Promise((done) => server.close(done));
      // Browsers open connections ahead of need, which do not count as idle.
      for (const socket of sockets) if (socket.bytesRead === 0) socket.destroy();
      await atMost(grace, closed);
      for (const socket of sockets) socket.destroy();
    },
  };
}

/** Some clients offer HTTP/2 in an Upgrade header of each request. Node.js would pass those on as upgrades too. */
class Request extends IncomingMessage {
  declare asksToUpgrade: boolean;

  get upgrade(): boolean {
    return this.asksToUpgrade && (this.method === "CONNECT" || /^websocket$/i.test(this.headers.upgrade ?? ""));
  }

  set upgrade(value: boolean) {
    this.asksToUpgrade = value;
  }
}

function create(tls: TlsOptions | undefined): HttpServer {
  // The handler refuses a request without a Host, and says why.
  const settings = { ...TIMEOUTS, requireHostHeader: false, IncomingMessage: Request };
  return tls === undefined ? createServer(settings) : withTls(tls, () => createTlsServer({ ...settings, ...tls }));
}

function refuseMalformed(error: NodeJS.ErrnoException, socket: Duplex): void {
  if (!socket.writable || !/^(HPE_|ERR_HTTP_REQUEST_TIMEOUT)/.test(error.code ?? "")) return void socket.destroy();
  const problem =
    error.code === "HPE_HEADER_OVERFLOW"
      ? new Problem("HEADERS_TOO_LARGE", "The path and the headers are over the limit of 16 KiB.")
      : error.code === "ERR_HTTP_REQUEST_TIMEOUT"
        ? new Problem("REQUEST_TIMEOUT", "The request did not arrive in time.")
        : new Problem("INVALID_REQUEST", `The request is not valid HTTP. ${error.message}.`);
  refuse(socket, problem);
}

function refuse(socket: Duplex, error: unknown): void {
  const { status, headers, body } = toProblemReply(error);
  const lines = Object.entries({ ...headers, "content-length": Buffer.byteLength(body!), connection: "close" });
  const head = [`HTTP/1.1 ${status} ${STATUS_CODES[status]}`, ...lines.map((line) => line.join(": "))];
  socket.end(`${head.join("\r\n")}\r\n\r\n${body}`, () => socket.destroy());
}
