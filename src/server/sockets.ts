// What every port of a server shares.
import { createPrivateKey, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { createServer as createTlsServer, type TlsOptions } from "node:tls";
import { AftercommitError, messageOf } from "../model/errors.js";
import type { Logger } from "../model/logger.js";

export interface Address {
  port: number;
  host: string;
  tls: TlsOptions | undefined;
}

export interface Bound {
  /** The host and the port, as in a URL. */
  authority: string;
  isLoopback: boolean;
  sockets: ReadonlySet<Socket>;
}

export async function bind(server: Server, { port, host }: Address, logger: Logger): Promise<Bound> {
  const sockets = new Set<Socket>();
  server.on("connection", (socket) => sockets.add(socket.on("close", () => sockets.delete(socket))));
  await once(server.listen({ port, host, backlog: 4096 }), "listening").catch((cause) => {
    const message = `Cannot listen on port ${port} of ${host}: ${messageOf(cause)}.`;
    throw new AftercommitError("INVALID_OPTION", message, { field: "port", cause });
  });
  server.on("error", (error) => logger.error(`The server could not take a connection: ${error.message}`, { error }));
  const { address, port: taken } = server.address() as AddressInfo;
  const shown = ["0.0.0.0", "::"].includes(address) ? "localhost" : host.includes(":") ? `[${host}]` : host;
  return { authority: `${shown}:${taken}`, isLoopback: /^(127\.|::1$)/.test(address), sockets };
}

/** A port for a protocol of its own. `close` takes no more connections, and ends those that are left after `ended`. */
export async function listenForSockets(
  at: Address,
  logger: Logger,
  accept: (socket: Socket) => void,
): Promise<{ authority: string; close(ended: Promise<unknown>): Promise<void> }> {
  // Frames that arrive before a client's end are still answered.
  const settings = { noDelay: true, allowHalfOpen: true, keepAlive: true, keepAliveInitialDelay: 30_000 };
  const server = at.tls
    ? withTls(at.tls, () => createTlsServer({ ...settings, handshakeTimeout: 10_000, ...at.tls }, accept))
    : createServer(settings, accept);
  server.on("tlsClientError", (_, socket: Socket) => socket.destroy());
  const { authority, sockets } = await bind(server, at, logger);
  return {
    authority,
    async close(ended) {
      server.close();
      await ended;
      // One that has sent its last frame closes by itself.
      for (const socket of sockets) if (!socket.writableEnded) socket.destroy();
    },
  };
}

const isPem = (value: unknown): value is string | Buffer => typeof value === "string" || Buffer.isBuffer(value);

export function withTls<Made>(tls: TlsOptions, create: () => Made): Made {
  try {
    const { key, cert, passphrase, pfx, SNICallback } = { ...tls };
    if (!((key && cert) || pfx || SNICallback)) throw new Error("it needs a key and a cert");
    // OpenSSL takes a key of another kind than the certificate's, and then fails each handshake.
    if (isPem(key) && isPem(cert) && !new X509Certificate(cert).checkPrivateKey(createPrivateKey({ key, passphrase })))
      throw new Error("the key is not the certificate's");
    return create();
  } catch (cause) {
    throw new AftercommitError("INVALID_OPTION", `tls cannot be used: ${messageOf(cause)}.`, { field: "tls", cause });
  }
}
