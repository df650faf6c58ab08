import type { Session } from "../broker/session.js";
import type { Allowance } from "./assembly.js";
import type { Channel } from "./channel.js";
import { type Fault, notAllowed } from "./errors.js";
import type { Output } from "./output.js";
import type { LinkEnd } from "./rhea.js";
import type { Fields } from "./values.js";

/** What the links of a connection share. */
export interface Surroundings {
  session: Session;
  output: Output;
  allowance: Allowance;
}

/** How a link ends, whichever way its messages go. One that was refused is no more than this. */
export class Link {
  protected readonly handle: number;
  protected readonly channel: Channel;
  protected readonly around: Surroundings;
  /** Frames that the client sent before it knew are ignored. */
  protected isEnded = false;
  readonly #end: LinkEnd;
  #writes: Promise<unknown> = Promise.resolve();
  #ending: Promise<void> | undefined;
  #fault: Fault | undefined;

  constructor(end: LinkEnd, channel: Channel, around: Surroundings) {
    this.#end = end;
    this.handle = end.handle;
    this.channel = channel;
    this.around = around;
  }

  onTransfer(_transfer: Fields, _payload: Buffer): Promise<void> | void {
    if (!this.isEnded) throw notAllowed("A consumer's link takes no transfers.");
  }

  onFlow(_flow: Fields): void {}

  async onDetach(frame: Buffer, closed: boolean): Promise<void> {
    await this.end();
    this.#end.detach(frame, closed);
  }

  /** Its channel may be free again. */
  wake(): void {}

  /** No delivery follows. */
  stop(): void {}

  /** Ends this link alone, and tells the client why. */
  fail(error: unknown): void {
    this.#fault ??= this.around.output.explain(error);
    void this.end();
  }

  /** Resolves once its writes have been answered, and its jobs are back in their queue. It never rejects. */
  end(lost = false): Promise<void> {
    this.isEnded = true;
    this.stop();
    this.#ending ??= this.#writes.then(async () => {
      this.channel.forget(this.handle);
      await this.letGo(lost);
      if (this.#fault) this.#end.close(this.#fault);
    });
    return this.#ending;
  }

  protected letGo(_lost: boolean): Promise<void> | void {}

  /** The link does not end before `work`, and fails if that does. */
  protected follow(work: Promise<void>, bytes = 0): void {
    const followed = this.around.output.follow(
      work.catch((error) => this.fail(error)),
      bytes,
    );
    this.#writes = this.#writes.then(() => followed);
  }
}
