import { isUtf8 } from "node:buffer";
import { describe } from "../../model/options.js";
import { Problem } from "../../server/http/problem.js";
import { type Frame, malformed, parseHead, type Version } from "./frames.js";

export interface Rules {
  version: Version;
  maxHeadBytes: number;
  maxBodyBytes: number;
}

const [NUL, LF, CR] = [0, 10, 13];
const NOTHING = Buffer.alloc(0);

/** Cuts a stream into frames, however it is split. It gives one at a time, since a frame can change the rules. */
export class FrameReader {
  /** The frame whose body is awaited, or was refused. */
  head: Omit<Frame, "body"> | undefined;
  #buffer: Buffer = NOTHING;
  #start = 0;
  #end = 0;
  /** So many bytes from the start on hold no end of a head or of a body. */
  #scanned = 0;

  push(chunk: Buffer): void {
    const kept = this.#end - this.#start;
    if (kept === 0) {
      [this.#buffer, this.#start, this.#end] = [chunk, 0, chunk.length];
      return;
    }
    // Bodies that were given out are views of the old buffer, so nothing is ever moved within it.
    if (this.#end + chunk.length > this.#buffer.length) {
      const larger = Buffer.allocUnsafe(Math.ceil(1.5 * (kept + chunk.length)));
      this.#buffer.copy(larger, 0, this.#start, this.#end);
      [this.#buffer, this.#start, this.#end] = [larger, 0, kept];
    }
    this.#end += chunk.copy(this.#buffer, this.#end);
  }

  /** Undefined until a whole frame is there. It throws as soon as one is known to be malformed or too large. */
  next(rules: Rules): Frame | undefined {
    this.head ??= this.#readHead(rules);
    const body = this.head && this.#readBody(this.head, rules.maxBodyBytes);
    if (!body) return undefined;
    const frame = { ...this.head!, body };
    this.head = undefined;
    return frame;
  }

  #readHead({ version, maxHeadBytes }: Rules): Omit<Frame, "body"> | undefined {
    const buffer = this.#buffer;
    // Heart-beats, and the line ends that may follow a frame.
    while (this.#start < this.#end && (buffer[this.#start] === LF || buffer[this.#start] === CR)) this.#start++;
    const start = this.#start;
    for (let at = start + this.#scanned; at < this.#end; at++) {
      if (at - start >= maxHeadBytes)
        throw new Problem("HEADERS_TOO_LARGE", `The headers are over the limit of ${maxHeadBytes} bytes.`);
      if (buffer[at] === NUL) throw malformed("The frame ends before the empty line after its headers.");
      if (buffer[at] !== LF) continue;
      let end = buffer[at - 1] === CR ? at - 2 : at - 1;
      if (buffer[end] !== LF) continue;
      if (version !== "1.1" && buffer[end - 1] === CR) end--;
      const bytes = buffer.subarray(start, end);
      if (!isUtf8(bytes)) throw malformed("The headers are not UTF-8.");
      this.#skipTo(at + 1);
      this.head = { command: "", headers: new Map() };
      return parseHead(bytes.toString(), version, this.head.headers);
    }
    this.#scanned = this.#end - start;
  }

  #readBody({ headers }: Omit<Frame, "body">, maxBytes: number): Buffer | undefined {
    const bytes = this.#buffer.subarray(this.#start, this.#end);
    const stated = headers.get("content-length");
    if (stated !== undefined && !/^\d+$/.test(stated))
      throw malformed(`content-length must be a number of bytes, but it is ${describe(stated)}.`);
    const length = stated === undefined ? bytes.indexOf(NUL, this.#scanned) : Number(stated);
    if ((length < 0 ? bytes.length : length) > maxBytes)
      throw new Problem("BODY_TOO_LARGE", `The body is over the limit of ${maxBytes} bytes.`);
    this.#scanned = bytes.length;
    if (length < 0 || length >= bytes.length) return undefined;
    if (bytes[length] !== NUL) throw malformed("The body is longer than its content-length.");
    this.#skipTo(this.#start + length + 1);
    return bytes.subarray(0, length);
  }

  #skipTo(start: number): void {
    [this.#start, this.#scanned] = [start, 0];
    if (start === this.#end) [this.#buffer, this.#start, this.#end] = [NOTHING, 0, 0];
  }
}
