import type { Broker } from "../broker/broker.js";
import { Outflow } from "../broker/outflow.js";
import { encode, type Frame, type Version } from "./frames.js";
import type { Wire } from "./wires.js";

type Cause = Pick<Frame, "headers"> | undefined;

type Done = (isSent: boolean) => void;

const HEARTBEAT = Buffer.from("\n");

/** What a connection sends. Frames are carried out side by side, and answered in their order. */
export class Output {
  version: Version = "1.2";
  /** A frame was refused, or could not be stored. */
  hasFailed = false;
  readonly #wire: Wire;
  readonly #broker: Broker;
  readonly #outflow: Outflow;
  readonly #onChange: () => void;
  #answered: Promise<void> = Promise.resolve();
  #isEnded = false;

  /** `onChange` is called when it may be free again, may have room again, or has failed. */
  constructor(wire: Wire, broker: Broker, onChange: () => void) {
    this.#wire = wire;
    this.#broker = broker;
    this.#onChange = onChange;
    this.#outflow = new Outflow(wire.socket, broker.limits.stallTimeout, onChange);
  }

  get isFree(): boolean {
    return !this.#isEnded && !this.#outflow.isBackedUp;
  }

  get hasRoom(): boolean {
    return this.#outflow.hasRoom;
  }

  /** `done` is told whether the system has taken it. */
  send(command: string, headers: Record<string, string | undefined>, body?: Buffer, done?: Done): void {
    this.#write(encode(this.version, command, headers, body), done);
  }

  beat(): void {
    if (this.isFree) this.#write(HEARTBEAT);
  }

  /** Sends the frame's receipt, or an ERROR, once `work` and all before it have ended. */
  follow(work: Promise<unknown> | undefined, frame?: Cause, bytes = 0): void {
    const receipt = frame?.headers.get("receipt");
    const outcome = work?.then(
      () => undefined,
      (error) => {
        this.hasFailed = true;
        this.#onChange();
        return { error };
      },
    );
    const free = this.#outflow.reserve(bytes);
    this.#answered = this.#answered.then(async () => {
      const failure = await outcome;
      if (failure) this.#refuse(failure.error, receipt);
      else if (receipt !== undefined) this.send("RECEIPT", { "receipt-id": receipt });
      free();
    });
  }

  fail(error: unknown, frame?: Cause): void {
    this.hasFailed = true;
    this.follow(Promise.reject(error), frame);
  }

  idle(): Promise<void> {
    return this.#answered;
  }

  end(): void {
    if (this.#isEnded) return;
    this.#isEnded = true;
    this.#wire.end();
    this.#outflow.linger();
  }

  #refuse(error: unknown, receipt: string | undefined): void {
    if (this.#isEnded) return;
    const { code, message } = this.#broker.explain(error);
    const headers = { message: message.replace(/[\n\0]/g, " "), code, "receipt-id": receipt };
    const version = (error as { headers?: Record<string, string> }).headers?.version;
    this.send("ERROR", { ...headers, version, "content-type": "text/plain" }, Buffer.from(message));
    this.end();
  }

  #write(bytes: Buffer, done?: Done): void {
    const { socket } = this.#wire;
    if (this.#isEnded || !socket.writable) {
      done?.(false);
      return;
    }
    this.#outflow.gather();
    // A socket that is destroyed ends its waiting writes without an error.
    this.#wire.write(bytes, done && ((error) => done(!error && !socket.destroyed)));
  }
}
