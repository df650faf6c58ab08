import type { Socket } from "node:net";
import type { Broker } from "../broker/broker.js";
import { Outflow } from "../broker/outflow.js";
import { type Fault, toFault } from "./errors.js";
import { FRAME_BYTES } from "./frames.js";

/** Of a frame, beside an error's description. */
const AROUND_ERRORS = 150;

/** What a connection sends, and what it has yet to store. */
export class Output {
  /** The largest frame that the client takes. */
  frameBytes = FRAME_BYTES;
  readonly #socket: Socket;
  readonly #broker: Broker;
  readonly #outflow: Outflow;

  /** `onChange` is called when it may be free again, or may have room again. */
  constructor(socket: Socket, broker: Broker, onChange: () => void) {
    this.#socket = socket;
    this.#broker = broker;
    this.#outflow = new Outflow(socket, broker.limits.stallTimeout, onChange);
  }

  get isFree(): boolean {
    return this.#socket.writable && !this.#outflow.isBackedUp;
  }

  get hasRoom(): boolean {
    return this.#outflow.hasRoom;
  }

  write(bytes: Buffer): void {
    if (!this.#socket.writable) return;
    this.#outflow.gather();
    this.#socket.write(bytes);
  }

  /** Counts a write to the store until it ends. */
  follow(work: Promise<void>, bytes: number): Promise<void> {
    return work.then(this.#outflow.reserve(bytes));
  }

  /** It fits in one of the client's frames. */
  explain(error: unknown): Fault {
    const { condition, description } = toFault(error, this.#broker);
    return { condition, description: Buffer.from(description).toString("utf8", 0, this.frameBytes - AROUND_ERRORS) };
  }

  end(): void {
    this.#socket.end();
    this.#outflow.linger();
  }
}
