import type { ConsumerMessages, JsMsg } from "@nats-io/jetstream";
import { deferred } from "../../async/deferred.js";
import { atMost, withDeadline } from "../../async/timers.js";
import { messageOf } from "../../model/errors.js";
import type { Logger } from "../../model/logger.js";
import type { Source, Taken } from "../bridge.js";
import { Holder } from "../holder.js";
import type { NatsAddress } from "./address.js";
import { type Durable, openDurable } from "./consumer.js";
import { DEADLINE, type Link, openLink } from "./link.js";
import { fromNats } from "./messages.js";

const WAIT = 5000;

const toMillis = (nanos: number | undefined): number => (nanos ? nanos / 1e6 : Infinity);

export async function openNatsSource(address: NatsAddress, logger: Logger): Promise<Source> {
  const link = await openLink(address, logger);
  try {
    return new NatsSource(link, address, await openDurable(link, address), logger);
  } catch (error) {
    await link.close();
    throw error;
  }
}

/** A pull ends only when it is full or its time is up. So `take` gives what has come, and the pull goes on. */
class NatsSource implements Source {
  readonly #link: Link;
  readonly #address: NatsAddress;
  readonly #logger: Logger;
  readonly #holder: Holder;
  readonly #arrived: Taken[] = [];
  #durable: Durable | undefined;
  #pulling: Promise<void> | undefined;
  #messages: ConsumerMessages | undefined;
  #failure: unknown;
  #wake = (): void => {};
  #isClosed = false;

  constructor(link: Link, address: NatsAddress, durable: Durable, logger: Logger) {
    this.#link = link;
    this.#address = address;
    this.#durable = durable;
    this.#logger = logger;
    this.#holder = new Holder(address.name, logger);
  }

  async take(max: number, signal: AbortSignal): Promise<Taken[]> {
    if (this.#arrived.length === 0 && !this.#failure && !signal.aborted && !this.#isClosed) {
      const { promise, resolve } = deferred();
      const wake = (): void => resolve();
      this.#wake = wake;
      signal.addEventListener("abort", wake);
      this.#pulling ??= this.#pull(max).finally(() => {
        this.#pulling = undefined;
        this.#wake();
      });
      await atMost(WAIT + DEADLINE, promise);
      signal.removeEventListener("abort", wake);
    }
    if (signal.aborted || this.#isClosed) return [];
    if (this.#arrived.length > 0 || !this.#failure) return this.#arrived.splice(0, max);
    const failure = this.#failure;
    this.#failure = undefined;
    throw failure;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#wake();
    // The pull ends first, or it would get again what is given back.
    this.#messages?.stop();
    if (this.#messages) await this.#pulling;
    await this.#holder.close();
    await this.#link.close();
  }

  async #pull(max: number): Promise<void> {
    try {
      this.#durable ??= await openDurable(this.#link, this.#address);
      const { consumer, config } = this.#durable;
      this.#holder.lease = Math.min(30_000, ...[config.ack_wait, ...(config.backoff ?? [])].map(toMillis));
      const expires = Math.min(WAIT, toMillis(config.max_expires));
      this.#messages = await consumer.fetch({ max_messages: Math.min(max, config.max_batch || max), expires });
      if (this.#isClosed) this.#messages.stop();
      for await (const message of this.#messages) {
        // The rest of this packet joins it before `take` goes on.
        if (this.#arrived.push(this.#hold(message)) === 1) setImmediate(this.#wake);
      }
    } catch (error) {
      this.#failure = error;
      // It may have been deleted.
      this.#durable = undefined;
    }
    this.#messages = undefined;
  }

  #hold(message: JsMsg): Taken {
    const { stream, streamSequence, timestampNanos } = message.info;
    // A stream that is made again counts from 1 again, which the time of storing tells.
    const id = `${stream}:${streamSequence}:${timestampNanos}`;
    const late = (): Error => new Error(`The server of ${this.#address.name} did not answer.`);
    return this.#holder.hold(
      { ...fromNats({ data: Buffer.from(message.data), headers: this.#headersOf(message) }), id },
      {
        ack: async () => void (await message.ackAck()),
        release: async () => {
          message.nak();
          await withDeadline(this.#link.connection.flush(), DEADLINE, late);
        },
        renew: async () => message.working(),
      },
    );
  }

  /** The server stores header names that its client refuses to read. Failing would end each pull at that message. */
  #headersOf(message: JsMsg): [string, string][] {
    try {
      return [...(message.headers ?? [])].map(([name, values]) => [name, values.join(", ")]);
    } catch (error) {
      const problem = `Message ${message.seq} of ${this.#address.name} goes on without its headers: ${messageOf(error)}`;
      this.#logger.warn(problem, { error });
      return [];
    }
  }
}
