import type { IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import type { WebSocketServer } from "ws";
import { checkHost } from "../../server/http/guards.js";
import { Problem } from "../../server/http/problem.js";
import { type Broker, STRANGER_BYTES } from "../broker/broker.js";
import { Connection } from "./connection.js";
import type { StompSettings } from "./options.js";
import { overTcp, overWebSocket } from "./wires.js";

const SUBPROTOCOLS = ["v12.stomp", "v11.stomp", "v10.stomp"];
/** Beside a frame's body. */
const HEAD_ROOM = 256 * 1024;

export class StompGateway {
  readonly #broker: Broker;
  readonly #settings: StompSettings;
  #webSockets: Promise<WebSocketServer> | undefined;

  constructor(broker: Broker, settings: StompSettings) {
    this.#broker = broker;
    this.#settings = settings;
  }

  accept(socket: Socket): void {
    void new Connection(overTcp(socket), this.#broker, this.#settings).serve();
  }

  /** A page of every origin may connect: it still needs a token, which no browser sends by itself. */
  async upgrade(request: IncomingMessage, head: Buffer): Promise<void> {
    const { socket, headers } = request;
    const { hosts, basePath, maxBodyBytes } = this.#broker.settings;
    checkHost({ header: () => headers.host }, hosts);
    const offered = headers["sec-websocket-protocol"]?.split(/\s*,\s*/) ?? [];
    if (request.url!.split("?")[0] !== `${basePath}/stomp` && !offered.some((one) => SUBPROTOCOLS.includes(one)))
      throw new Problem("NOT_FOUND", `The WebSocket for STOMP is at ${basePath}/stomp.`);
    this.#webSockets ??= import("ws").then(
      ({ WebSocketServer }) =>
        new WebSocketServer({
          noServer: true,
          clientTracking: false,
          maxPayload: maxBodyBytes + HEAD_ROOM,
          handleProtocols: (protocols) => SUBPROTOCOLS.find((one) => protocols.has(one)) ?? false,
        }),
    );
    (await this.#webSockets).handleUpgrade(request, socket, head, (webSocket) => {
      const connection = new Connection(overWebSocket(socket, webSocket), this.#broker, this.#settings);
      // A WebSocket message is buffered whole, so a stranger's is stopped below that.
      const most = socket.bytesRead + HEAD_ROOM + STRANGER_BYTES;
      const guard = (): void => {
        if (connection.isSignedIn) socket.off("data", guard);
        else if (socket.bytesRead > most) socket.destroy();
      };
      socket.on("data", guard).setKeepAlive(true, 30_000);
      void connection.serve();
    });
  }
}
