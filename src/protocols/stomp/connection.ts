import { randomUUID } from "node:crypto";
import { type Deferred, deferred } from "../../async/deferred.js";
import { describe } from "../../model/options.js";
import { Problem } from "../../server/http/problem.js";
import { type Broker, type Peer, STRANGER_BYTES } from "../broker/broker.js";
import type { Session } from "../broker/session.js";
import { Commands } from "./commands.js";
import { type Frame, malformed, VERSIONS } from "./frames.js";
import { startHeartbeats } from "./heartbeats.js";
import type { StompSettings } from "./options.js";
import { Output } from "./output.js";
import { FrameReader, type Rules } from "./reader.js";
import type { Wire } from "./wires.js";

/** Twice a job's, for the escapes. */
const HEAD_BYTES = 128 * 1024;

/** One client, from its first byte until its jobs are back in their queues. */
export class Connection implements Peer {
  readonly #wire: Wire;
  readonly #broker: Broker;
  readonly #settings: StompSettings;
  readonly #output: Output;
  readonly #reader = new FrameReader();
  #rules: Rules = { version: "1.2", maxHeadBytes: STRANGER_BYTES, maxBodyBytes: STRANGER_BYTES };
  #signedIn: { session: Session; commands: Commands } | undefined;
  #woken: Deferred<void> | undefined;
  #needsInput = false;
  #input: "open" | "ended" | "dismissed" | "ignored" = "open";
  #stopHeartbeats = (): void => {};

  constructor(wire: Wire, broker: Broker, settings: StompSettings) {
    this.#wire = wire;
    this.#broker = broker;
    this.#settings = settings;
    this.#output = new Output(wire, broker, () => this.#wake());
  }

  get isSignedIn(): boolean {
    return this.#signedIn !== undefined;
  }

  /** It never rejects. */
  async serve(): Promise<void> {
    const output = this.#output;
    this.#wire.listen(
      (chunk) => this.#receive(chunk),
      () => this.#endInput("ended"),
    );
    if (!this.#broker.enter(this)) output.fail(new Problem("NOT_READY", "The server takes no more connections now."));
    const farewell = await this.#readFrames();
    const isLost = this.#input === "ended" && !farewell && !output.hasFailed;
    if (this.#input === "dismissed" && !farewell) output.fail(new Problem("NOT_READY", "The server is stopping."));
    this.#endInput("ignored");
    this.#wire.resume();
    this.#stopHeartbeats();
    await output.idle();
    await this.#signedIn?.session.close(isLost);
    output.follow(undefined, farewell);
    await output.idle();
    output.end();
    this.#broker.leave(this);
  }

  dismiss(): void {
    if (this.#input === "open") this.#endInput("dismissed");
  }

  destroy(): void {
    this.#wire.socket.destroy();
  }

  #receive(chunk: Buffer): void {
    if (this.#input !== "open") return;
    this.#reader.push(chunk);
    if (!this.#needsInput) this.#wire.pause();
    this.#woken?.resolve();
  }

  #endInput(how: "ended" | "dismissed" | "ignored"): void {
    if (this.#input === "open" || how === "ignored") this.#input = how;
    this.#signedIn?.commands.subscriptions.stop();
    this.#wake();
  }

  #wake(): void {
    this.#woken?.resolve();
    this.#signedIn?.commands.subscriptions.wake();
  }

  /** Frames that have arrived are carried out, even if the client has left. It gives the DISCONNECT, if one came. */
  async #readFrames(): Promise<Frame | undefined> {
    const output = this.#output;
    let frame: Frame | undefined;
    try {
      while (!output.hasFailed) {
        frame = undefined;
        const { hasRoom } = output;
        if (hasRoom) frame = this.#reader.next(this.#rules);
        if (frame && frame.command !== "SEND" && frame.body.length > 0) throw malformed("Only SEND can have a body.");
        if (frame?.command === "DISCONNECT") return frame;
        if (frame) await (this.#signedIn?.commands.run(frame) ?? this.#connect(frame));
        else if (hasRoom && this.#input !== "open") break;
        else await this.#wait(hasRoom);
      }
    } catch (error) {
      output.fail(error, frame ?? this.#reader.head);
    }
  }

  async #wait(forInput: boolean): Promise<void> {
    this.#needsInput = forInput;
    this.#woken = deferred();
    if (forInput) this.#wire.resume();
    await this.#woken.promise;
    this.#needsInput = false;
  }

  async #connect({ command, headers }: Frame): Promise<void> {
    const [output, { heartbeat, prefetch }, { maxBodyBytes }] = [this.#output, this.#settings, this.#broker.settings];
    if (command !== "CONNECT" && command !== "STOMP")
      throw malformed(`The first frame must be CONNECT, but it is ${describe(command)}.`);
    const offered = (headers.get("accept-version") ?? "1.0").split(",").map((one) => one.trim());
    const version = VERSIONS.find((one) => offered.includes(one));
    if (!version) {
      const ours = VERSIONS.toReversed().join(",");
      throw new Problem("INVALID_REQUEST", `This server speaks STOMP ${ours}.`, { headers: { version: ours } });
    }
    output.version = version;
    const passcode = headers.get("passcode");
    const session = passcode === undefined ? undefined : await this.#broker.signIn(this, passcode.trim());
    if (!session)
      throw new Problem("UNAUTHENTICATED", passcode ? "This token is not known." : "Send a token as the passcode.");
    this.#signedIn = { session, commands: new Commands(session, output, { prefetch, maxBytes: maxBodyBytes }) };
    this.#rules = { version, maxHeadBytes: HEAD_BYTES, maxBodyBytes };
    const heart = { socket: this.#wire.socket, beat: () => output.beat(), onSilence: () => this.destroy() };
    const beats = version === "1.0" ? undefined : `${heartbeat},${heartbeat}`;
    if (beats) this.#stopHeartbeats = startHeartbeats(headers.get("heart-beat") ?? "0,0", heartbeat, heart);
    output.send("CONNECTED", { version, "heart-beat": beats, session: randomUUID(), server: "aftercommit" });
  }
}
