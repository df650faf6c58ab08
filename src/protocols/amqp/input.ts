import type { Socket } from "node:net";
import { type Deferred, deferred } from "../../async/deferred.js";
import { watchSilence } from "../broker/standstill.js";
import { badFraming, type Frame, HEAD_BYTES, parseFrame } from "./frames.js";

/** "dropped": the socket has ended. "silent": the idle timeout has passed. "dismissed": the server is stopping. */
export type Ending = "dropped" | "silent" | "dismissed" | "finished";

const NOTHING = Buffer.alloc(0);
const CHECKS = 4;

/** Cuts a socket's bytes into frames, and reads no further ahead than it is asked to. */
export class Input {
  ending: Ending | undefined;
  readonly #socket: Socket;
  readonly #hasRoom: () => boolean;
  readonly #onEnd: () => void;
  #bytes: Buffer = NOTHING;
  #needsBytes = false;
  #woken: Deferred<void> | undefined;
  #stopWatching = (): void => {};

  constructor(socket: Socket, hasRoom: () => boolean, onEnd: () => void) {
    this.#socket = socket;
    this.#hasRoom = hasRoom;
    this.#onEnd = onEnd;
    socket.on("data", (chunk: Buffer) => this.#receive(chunk));
    for (const event of ["end", "error", "close"]) socket.on(event, () => this.end("dropped"));
  }

  /** Undefined if the input ends first. */
  async header(): Promise<Buffer | undefined> {
    return (await this.#await(HEAD_BYTES)) ? this.#cut(HEAD_BYTES) : undefined;
  }

  /** Frames that have arrived whole are given even after the end. A size is refused as soon as it is known. */
  async frame(type: number, maxBytes: number): Promise<Frame | undefined> {
    if (!this.#has(4) && !(await this.#await(4))) return undefined;
    const size = this.#bytes.readUInt32BE();
    if (size < HEAD_BYTES || size > maxBytes)
      throw badFraming(`A frame must have ${HEAD_BYTES} to ${maxBytes} bytes, but this one states ${size}.`);
    return this.#has(size) || (await this.#await(size)) ? parseFrame(this.#cut(size), type) : undefined;
  }

  endAfterSilence(ms: number): void {
    if (this.ending) return;
    this.#stopWatching = watchSilence(this.#socket, { every: ms / CHECKS, checks: CHECKS }, () => this.end("silent"));
  }

  /** There may be room again. */
  wake(): void {
    this.#woken?.resolve();
  }

  /** What arrives from now on is thrown away. */
  end(ending: Ending): void {
    this.ending ??= ending;
    this.#stopWatching();
    if (ending === "finished") this.#socket.resume();
    this.#onEnd();
    this.wake();
  }

  #receive(chunk: Buffer): void {
    if (this.ending) return;
    this.#bytes = this.#bytes.length > 0 ? Buffer.concat([this.#bytes, chunk]) : chunk;
    if (!this.#needsBytes) this.#socket.pause();
    this.wake();
  }

  #has(size: number): boolean {
    return this.#bytes.length >= size && this.#hasRoom();
  }

  async #await(size: number): Promise<boolean> {
    while (!this.#has(size)) {
      if (this.ending && this.#bytes.length < size) return false;
      this.#woken = deferred();
      this.#needsBytes = this.#hasRoom();
      if (this.#needsBytes) this.#socket.resume();
      await this.#woken.promise;
      this.#needsBytes = false;
    }
    return true;
  }

  #cut(size: number): Buffer {
    const all = this.#bytes;
    this.#bytes = size === all.length ? NOTHING : all.subarray(size);
    return all.subarray(0, size);
  }
}
