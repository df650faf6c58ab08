import type { Socket } from "node:net";

const BACKLOG = 1024 * 1024;
const LINGER = 2000;

/** Watches what waits to be sent on a socket, and ends one whose other side has stopped reading. */
export class Outflow {
  readonly #socket: Socket;
  readonly #stallTimeout: number;
  #isCorked = false;

  /** While it is backed up, its owner must stop reading: input would count as a sign of life. */
  constructor(socket: Socket, stallTimeout: number, onDrain: () => void) {
    this.#socket = socket;
    this.#stallTimeout = stallTimeout;
    socket.on("timeout", () => socket.destroy());
    socket.on("drain", () => {
      socket.setTimeout(0);
      onDrain();
    });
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
      this.#isCorked = false;
      this.#socket.uncork();
      if (this.isBackedUp && !this.#socket.timeout) this.#socket.setTimeout(this.#stallTimeout);
    });
  }

  /** Closing with unread input would reset the connection, and the last frame could be lost. */
  linger(): void {
    const timer = setTimeout(() => this.#socket.destroy(), LINGER).unref();
    this.#socket.once("close", () => clearTimeout(timer));
  }
}
