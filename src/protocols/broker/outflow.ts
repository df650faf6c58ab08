import type { Socket } from "node:net";

const BACKLOG = 1024 * 1024;
const LINGER = 2000;

/** Watches what waits to be sent on a socket, and ends one whose other side has stopped reading. */
export class Outflow {
  readonly #socket: Socket;
  readonly #stallTimeout: number;
  #isCorked = false;

  /** It pauses a socket that is backed up, since input would count as a sign of life. Its owner resumes it. */
  constructor(socket: Socket, stallTimeout: number, onDrain: () => void) {
    this.#socket = socket;
    this.#stallTimeout = stallTimeout;
    socket.on("timeout", () => (socket.writableLength > 0 ? socket.destroy() : socket.setTimeout(0)));
    socket.on("drain", onDrain);
  }

  get isBackedUp(): boolean {
    return this.#socket.writableLength > BACKLOG;
  }

  /** Call it before a write. All of one tick then leave in one packet. */
  gather(): void {
    if (this.#isCorked) return;
    this.#isCorked = true;
    this.#socket.cork();
    process.nextTick(() => {
      const socket = this.#socket;
      this.#isCorked = false;
      socket.uncork();
      if (socket.writableLength > 0 && !socket.timeout) socket.setTimeout(this.#stallTimeout);
      if (this.isBackedUp) socket.pause();
    });
  }

  /** Closing with unread input would reset the connection, and the last frame could be lost. */
  linger(): void {
    const socket = this.#socket;
    const until = performance.now() + this.#stallTimeout;
    let wasSent = socket.writableLength === 0;
    const timer = setInterval(() => {
      if (wasSent || performance.now() > until) socket.destroy();
      wasSent = socket.writableLength === 0;
    }, LINGER).unref();
    if (socket.destroyed) clearInterval(timer);
    else socket.once("close", () => clearInterval(timer));
  }
}
