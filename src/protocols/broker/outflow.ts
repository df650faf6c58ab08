import type { Socket } from "node:net";
import { watchStandstill } from "./standstill.js";

/** Private to Node.js, but nothing else shows that a part of one long write has left. Under TLS the parent is TCP's. */
interface Handle {
  writeQueueSize?: number;
  _parent?: Handle;
}

const BACKLOG = 1024 * 1024;
const LINGER = 2000;
const CHECKS = 4;
const MOST_WRITES = 2000;
const MOST_BYTES = 16 * 1024 * 1024;

/** Watches what a connection has yet to send and to store, and ends one whose other side has stopped reading. */
export class Outflow {
  readonly #socket: Socket;
  readonly #stallTimeout: number;
  readonly #onChange: () => void;
  readonly #storing = { writes: 0, bytes: 0 };
  #isCorked = false;
  #stopWatching: (() => void) | undefined;

  /** It pauses a socket that is backed up, and its owner resumes it. `onChange`: there may be room again. */
  constructor(socket: Socket, stallTimeout: number, onChange: () => void) {
    this.#socket = socket;
    this.#stallTimeout = stallTimeout;
    this.#onChange = onChange;
    socket.on("drain", onChange).on("close", () => this.#unwatch());
  }

  get isBackedUp(): boolean {
    return this.#socket.writableLength > BACKLOG;
  }

  /** Whether more frames should be started. */
  get hasRoom(): boolean {
    const { writes, bytes } = this.#storing;
    return writes < MOST_WRITES && bytes < MOST_BYTES && (this.#socket.destroyed || !this.isBackedUp);
  }

  /** Counts a write to the store, until the result is called. */
  reserve(bytes: number): () => void {
    this.#storing.writes++;
    this.#storing.bytes += bytes;
    return () => {
      const hadRoom = this.hasRoom;
      this.#storing.writes--;
      this.#storing.bytes -= bytes;
      if (!hadRoom && this.hasRoom) this.#onChange();
    };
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
      if (socket.writableLength > 0 && !socket.destroyed) this.#stopWatching ??= this.#watch();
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

  /** The socket's own timeout will not do: each heartbeat that arrives restarts it, even while the socket is paused. */
  #watch(): () => void {
    let last = this.#progress();
    const hasMoved = (): boolean => {
      const before = last;
      last = this.#progress();
      if (this.#socket.writableLength > 0) return last !== before;
      this.#unwatch();
      return true;
    };
    return watchStandstill({ every: this.#stallTimeout / CHECKS, checks: CHECKS }, hasMoved, () =>
      this.#socket.destroy(),
    );
  }

  #unwatch(): void {
    this.#stopWatching?.();
    this.#stopWatching = undefined;
  }

  /** It changes when bytes leave. Input counts too, until the socket is backed up. */
  #progress(): string {
    const { bytesWritten, writableLength, bytesRead, _handle: handle } = this.#socket as Socket & { _handle?: Handle };
    const queued = [handle?.writeQueueSize, handle?._parent?.writeQueueSize];
    return `${bytesWritten - writableLength} ${queued} ${this.isBackedUp || bytesRead}`;
  }
}
