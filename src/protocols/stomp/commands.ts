import type { Step } from "../../client/atomic.js";
import type { Client } from "../../client/client.js";
import { AftercommitError, hasCode } from "../../model/errors.js";
import { describe } from "../../model/options.js";
import { Problem } from "../../server/http/problem.js";
import type { Session } from "../broker/session.js";
import { type Frame, malformed, required, sizeOf } from "./frames.js";
import { toJob, toNack } from "./messages.js";
import type { Output } from "./output.js";
import { type Settled, Subscriptions } from "./subscriptions.js";

const MOST_TRANSACTIONS = 100;
/** Beyond its text, so that many small frames count too. */
const FRAME_BYTES = 500;

const notOpen = (): Error =>
  new AftercommitError("LEASE_LOST", "The message has been settled, or given back with its subscription.");

/** Carries out the frames of a connection that has signed in. */
export class Commands {
  readonly subscriptions: Subscriptions;
  readonly #session: Session;
  readonly #output: Output;
  readonly #maxBytes: number;
  readonly #transactions = new Map<string, { frames: Frame[]; bytes: number }>();

  constructor(session: Session, output: Output, { prefetch, maxBytes }: { prefetch: number; maxBytes: number }) {
    this.subscriptions = new Subscriptions(session, output, prefetch);
    this.#session = session;
    this.#output = output;
    this.#maxBytes = maxBytes;
  }

  /** Resolves when the next frame may start. A write may then still be under way. */
  async run(frame: Frame): Promise<void> {
    const { command, headers } = frame;
    const output = this.#output;
    if (["SEND", "ACK", "NACK"].includes(command)) {
      if (headers.has("transaction")) this.#defer(frame);
      else if (command !== "SEND") return output.follow(this.#settle(frame), frame);
      else {
        const { client, open } = this.#session.target(required(frame, "destination"));
        const to = await open();
        // The frame before may just have been refused, and nothing must be stored after it.
        if (output.hasFailed) return;
        return output.follow(this.#session.send(client, to, toJob(frame)), frame, sizeOf(frame));
      }
    } else if (command === "SUBSCRIBE") await this.subscriptions.add(frame);
    else if (command === "UNSUBSCRIBE") await this.subscriptions.remove(frame);
    else if (command === "BEGIN") this.#begin(required(frame, "transaction"));
    else if (command === "COMMIT") await this.#commit(this.#finish(frame));
    else if (command === "ABORT") this.#finish(frame);
    else throw malformed(`${describe(command)} is no command that a connected client can send.`);
    output.follow(undefined, frame);
  }

  /** One that comes too late changes nothing. That is an error only to a client which asks for a receipt. */
  #settle(frame: Frame): Promise<void> | undefined {
    const nack = frame.command === "NACK" && toNack(frame);
    const settled = this.subscriptions.take(frame);
    const mustHold = frame.headers.has("receipt");
    if (!settled) return mustHold ? Promise.reject(notOpen()) : undefined;
    const { source, deliveries } = settled;
    return source.feed
      .settle(deliveries, () => Promise.all(deliveries.map((one) => (nack ? one.nack(nack) : one.ack()))))
      .catch((error) => (mustHold || !hasCode(error, "LEASE_LOST") ? Promise.reject(error) : undefined));
  }

  #begin(id: string): void {
    if (this.#transactions.has(id)) throw malformed(`The transaction ${describe(id)} has begun already.`);
    if (this.#transactions.size >= MOST_TRANSACTIONS)
      throw malformed(`A connection has ${MOST_TRANSACTIONS} open transactions at most.`);
    this.#transactions.set(id, { frames: [], bytes: 0 });
  }

  #transactionOf(frame: Frame): { frames: Frame[]; bytes: number } {
    const id = required(frame, "transaction");
    const transaction = this.#transactions.get(id);
    if (!transaction) throw malformed(`There is no transaction ${describe(id)}.`);
    return transaction;
  }

  #defer(frame: Frame): void {
    const transaction = this.#transactionOf(frame);
    if (frame.command === "SEND") this.#session.target(required(frame, "destination"));
    else if (!this.subscriptions.has(frame)) throw notOpen();
    transaction.bytes += FRAME_BYTES + sizeOf(frame);
    if ([...this.#transactions.values()].reduce((sum, { bytes }) => sum + bytes, 0) > this.#maxBytes)
      throw new Problem("BODY_TOO_LARGE", `The open transactions are over the limit of ${this.#maxBytes} bytes.`);
    // A view would keep all that arrived with it.
    transaction.frames.push({ ...frame, body: Buffer.from(frame.body) });
  }

  #finish(frame: Frame): Frame[] {
    const { frames } = this.#transactionOf(frame);
    this.#transactions.delete(required(frame, "transaction"));
    return frames;
  }

  async #commit(frames: Frame[]): Promise<void> {
    await this.#output.idle();
    if (this.#output.hasFailed) return;
    if (frames.some((frame) => frame.command !== "SEND" && !this.subscriptions.has(frame))) throw notOpen();
    const [steps, clients, settled] = [[] as Step[], new Set<Client>(), [] as Settled[]];
    for (const frame of frames) {
      if (frame.command === "SEND") {
        const { client, open } = this.#session.target(required(frame, "destination"));
        steps.push(this.#session.toStep(await open(), toJob(frame)));
        clients.add(client);
        continue;
      }
      // An earlier frame of the transaction may have covered it.
      const some = this.subscriptions.take(frame);
      if (!some) continue;
      const nack = frame.command === "NACK" && toNack(frame);
      for (const { receipt } of some.deliveries) steps.push(nack ? { nack: receipt, ...nack } : { ack: receipt });
      clients.add(some.source.client);
      settled.push(some);
    }
    if (clients.size > 1) throw malformed("A transaction must stay within one namespace.");
    const writing = [...clients][0]?.atomically(steps);
    await Promise.all([
      writing,
      ...settled.map(({ source, deliveries }) => source.feed.settle(deliveries, () => writing!)),
    ]);
  }
}
