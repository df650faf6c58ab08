import type { Socket } from "node:net";
import { nextTurn } from "../../async/timers.js";
import { type Broker, type Peer, STRANGER_BYTES } from "../broker/broker.js";
import type { Session } from "../broker/session.js";
import { Channels, MOST_CHANNELS } from "./channels.js";
import { AmqpError, invalid, notAllowed } from "./errors.js";
import { AMQP, AMQP_HEADER, encodeFrame, FRAME_BYTES, type Frame, SASL, SASL_HEADER } from "./frames.js";
import { Input } from "./input.js";
import type { AmqpSettings } from "./options.js";
import { Output } from "./output.js";
import { ConnectionEnd, make } from "./rhea.js";
import { composite } from "./values.js";

const SMALLEST_FRAME = 512;
const SHORTEST_IDLE = 100;
const SASL_CODES = { broken: 3, tryLater: 4 };

/** One client, from its first byte until its jobs are back in their queues. */
export class Connection implements Peer {
  readonly #socket: Socket;
  readonly #broker: Broker;
  readonly #idleTimeout: number;
  readonly #input: Input;
  readonly #output: Output;
  readonly #end: ConnectionEnd;
  #signingIn: Promise<Session | undefined> | undefined;
  #channels: Channels | undefined;

  constructor(socket: Socket, broker: Broker, { idleTimeout }: AmqpSettings) {
    this.#socket = socket;
    this.#broker = broker;
    this.#idleTimeout = idleTimeout;
    this.#output = new Output(socket, broker, () => {
      this.#input.wake();
      this.#channels?.wake();
    });
    this.#input = new Input(
      socket,
      () => this.#output.hasRoom,
      () => this.#channels?.stop(),
    );
    const open = {
      max_frame_size: FRAME_BYTES,
      channel_max: MOST_CHANNELS - 1,
      offered_capabilities: ["ANONYMOUS-RELAY"],
      // The standard asks for half, so that a late heartbeat does no harm.
      idle_time_out: Math.ceil(idleTimeout / 2) || undefined,
    };
    this.#end = new ConnectionEnd(
      open,
      (bytes) => this.#output.write(bytes),
      async (password) => {
        this.#signingIn = broker.signIn(this, password.trim());
        return (await this.#signingIn) !== undefined;
      },
    );
  }

  /** It never rejects. */
  async serve(): Promise<void> {
    try {
      const session = await this.#signIn();
      if (session && this.#idleTimeout > 0) this.#input.endAfterSilence(this.#idleTimeout);
      if (session && (await this.#agreeOn(AMQP_HEADER))) await this.#converse(session);
    } catch (error) {
      // No frame can carry it, but the log may need it.
      this.#output.explain(error);
    }
    this.#input.end("finished");
    this.#end.dispose();
    this.#output.end();
    this.#broker.leave(this);
  }

  dismiss(): void {
    this.#input.end("dismissed");
  }

  destroy(): void {
    this.#socket.destroy();
  }

  /** A client that offers another protocol is shown ours. */
  async #agreeOn(ours: Buffer): Promise<boolean> {
    const theirs = await this.#input.header();
    const agrees = theirs?.equals(ours) ?? false;
    if (agrees) this.#end.take(ours);
    else if (theirs) this.#output.write(ours);
    return agrees;
  }

  /** A connection has one try. */
  async #signIn(): Promise<Session | undefined> {
    const refuse = (code: number): undefined =>
      void this.#output.write(encodeFrame(SASL, 0, composite("sasl-outcome", make("ubyte", code))));
    if (!this.#broker.enter(this)) {
      this.#end.take(SASL_HEADER);
      return refuse(SASL_CODES.tryLater);
    }
    if (!(await this.#agreeOn(SASL_HEADER))) return undefined;
    try {
      const frame = await this.#input.frame(SASL, STRANGER_BYTES);
      if (frame?.fields?.name !== "sasl-init") return refuse(SASL_CODES.broken);
      this.#end.take(frame.bytes);
    } catch {
      return refuse(SASL_CODES.broken);
    }
    // rhea sends the outcome some promises later.
    return await Promise.resolve(this.#signingIn).finally(nextTurn);
  }

  async #converse(session: Session): Promise<void> {
    let failure: unknown;
    const saidGoodbye = await this.#readFrames(session).catch((error) => {
      failure = error;
    });
    const ending = saidGoodbye || failure ? undefined : this.#input.ending;
    if (ending === "dismissed") failure = new AmqpError("connection:forced", "The server is stopping.");
    if (ending === "silent")
      failure = new AmqpError("resource-limit-exceeded", `No frame has come for ${this.#idleTimeout} ms.`);
    const isLost = ending === "dropped" || ending === "silent";
    this.#input.end("finished");
    await this.#channels?.close(isLost);
    await session.close(isLost);
    this.#end.close(failure ? this.#output.explain(failure) : undefined);
  }

  /** Frames that have arrived are carried out, even if the client has left. True if it has sent a close. */
  async #readFrames(session: Session): Promise<boolean> {
    for (;;) {
      const frame = await this.#input.frame(AMQP, FRAME_BYTES);
      if (!frame || frame.fields?.name === "close") return frame !== undefined;
      if (!frame.fields) continue;
      if (this.#channels) await this.#channels.take(frame, frame.fields);
      else this.#open(frame, session);
    }
  }

  #open({ bytes, fields }: Frame, session: Session): void {
    if (fields?.name !== "open") throw notAllowed("The first frame must be an open.");
    const [frameBytes = FRAME_BYTES, idle] = [fields.number(2), fields.number(4)];
    if (frameBytes < SMALLEST_FRAME) throw invalid(`max-frame-size must be ${SMALLEST_FRAME} at least.`);
    if (idle && idle < SHORTEST_IDLE) throw invalid(`idle-time-out must be ${SHORTEST_IDLE} ms at least.`);
    const output = this.#output;
    output.frameBytes = Math.min(frameBytes, FRAME_BYTES);
    this.#end.open(bytes);
    const allowance = { most: this.#broker.settings.maxBodyBytes, used: 0 };
    this.#channels = new Channels(this.#end, { session, output, allowance });
    if (this.#input.ending) this.#channels.stop();
  }
}
