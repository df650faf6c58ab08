import { AmqpError } from "./errors.js";

/** The bytes that a connection's unfinished messages may have together. */
export interface Allowance {
  most: number;
  used: number;
}

/** Joins the frames of one message. */
export class Assembly {
  readonly #allowance: Allowance;
  #buffer: Buffer = Buffer.alloc(0);
  #length = 0;

  constructor(allowance: Allowance) {
    this.#allowance = allowance;
  }

  /** It copies, since a view would keep all that arrived with it. */
  add(part: Buffer): void {
    this.#check(part);
    const length = this.#length + part.length;
    if (length > this.#buffer.length) this.#buffer = Buffer.concat([this.#buffer], Math.ceil(1.5 * length));
    part.copy(this.#buffer, this.#length);
    this.#length = length;
    this.#allowance.used += part.length;
  }

  /** Gives the whole, and is then empty. */
  finish(last: Buffer): Buffer {
    this.#check(last);
    if (this.#length === 0) return last;
    const whole = Buffer.concat([this.#buffer.subarray(0, this.#length), last]);
    this.clear();
    return whole;
  }

  clear(): void {
    this.#allowance.used -= this.#length;
    [this.#buffer, this.#length] = [Buffer.alloc(0), 0];
  }

  #check(part: Buffer): void {
    const { most, used } = this.#allowance;
    if (used + part.length <= most) return;
    const message = `A message, with others that are unfinished, is over the limit of ${most} bytes.`;
    throw new AmqpError("link:message-size-exceeded", message);
  }
}
