// The two ways in which frames travel.
import { isUtf8 } from "node:buffer";
import type { Socket } from "node:net";
import type { WebSocket } from "ws";

export interface Wire {
  readonly socket: Socket;
  /** `onEnd` may be called more than once. */
  listen(onData: (chunk: Buffer) => void, onEnd: () => void): void;
  write(bytes: Buffer, done?: (error?: Error | null) => void): void;
  pause(): void;
  resume(): void;
  end(): void;
}

export function overTcp(socket: Socket): Wire {
  return {
    socket,
    listen: (onData, onEnd) => socket.on("data", onData).on("end", onEnd).on("error", onEnd).on("close", onEnd),
    write: (bytes, done) => socket.write(bytes, done),
    pause: () => socket.pause(),
    resume: () => socket.resume(),
    end: () => socket.end(),
  };
}

/** @internal */
export function overWebSocket(socket: Socket, webSocket: WebSocket): Wire {
  return {
    socket,
    listen: (onData, onEnd) => webSocket.on("message", onData).on("error", onEnd).on("close", onEnd),
    write: (bytes, done) => webSocket.send(bytes, { binary: !isUtf8(bytes) }, done),
    pause: () => webSocket.pause(),
    resume: () => webSocket.resume(),
    end: () => webSocket.close(1000),
  };
}
