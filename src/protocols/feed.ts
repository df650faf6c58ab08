import { type Deferred, deferred } from "../async/deferred.js";
import { atMost, retryDelay } from "../async/timers.js";
import type { Client } from "../client/client.js";
import type { Delivery } from "../client/receiver.js";
import { closedError, hasCode, isTransient } from "../model/errors.js";

export interface Consumer {
  /** How many more deliveries it takes now. */
  credit(): number;
  /** Gives the size of the delivery's body. */
  deliver(delivery: Delivery): number;
  /** The feed has ended. An outage of the store is waited out instead. */
  fail(error: unknown): void;
}

export interface Outlet {
  client: Client;
  queue: string;
  tenant?: string | undefined;
}

const MOST_BYTES = 32 * 1024 * 1024;

/** Pushes a queue's jobs to a consumer as its credit allows, and keeps their leases until they are settled. */
export class Feed {
  readonly #outlet: Outlet;
  readonly #consumer: Consumer;
  /** With their sizes, in the order of their delivery. */
  readonly #unsettled = new Map<Delivery, number>();
  readonly #running: Promise<void>;
  #bytes = 0;
  #woken = deferred();
  #wait = new AbortController();
  #drained: Deferred<void> | undefined;
  #isStopped = false;

  constructor(outlet: Outlet, consumer: Consumer) {
    this.#outlet = outlet;
    this.#consumer = consumer;
    this.#running = Promise.resolve()
      .then(() => this.#run())
      .catch((error) => consumer.fail(error))
      .finally(() => this.#drained?.resolve());
  }

  get unsettled(): number {
    return this.#unsettled.size;
  }

  /** The consumer's credit may have grown. */
  wake(): void {
    this.#woken.resolve();
  }

  /** Resolves once the credit is spent, or the queue has been found empty. */
  drain(): Promise<void> {
    if (this.#isStopped) return Promise.resolve();
    this.#drained ??= deferred();
    this.#interrupt();
    return this.#drained.promise;
  }

  /** `write` stores their outcomes. They count as unsettled until it ends, and go back to the queue if it fails. */
  async settle(deliveries: Delivery[], write: () => Promise<unknown>): Promise<void> {
    try {
      await write();
    } catch (error) {
      await Promise.all(deliveries.map((delivery) => giveBack(delivery)));
      throw error;
    } finally {
      for (const delivery of deliveries) {
        this.#bytes -= this.#unsettled.get(delivery) ?? 0;
        this.#unsettled.delete(delivery);
      }
      this.wake();
    }
  }

  /** No delivery follows. Those that are out can still be settled. */
  stop(): Promise<void> {
    this.#isStopped = true;
    this.#interrupt();
    return this.#running;
  }

  /** Gives back what is unsettled. `lost`: the consumer has gone without a word. It never rejects. */
  async close(lost = false): Promise<void> {
    const stopping = this.stop();
    const left = [...this.#unsettled.keys()];
    this.#unsettled.clear();
    await Promise.allSettled([stopping, ...left.map((delivery) => giveBack(delivery, lost))]);
  }

  #interrupt(): void {
    this.#wait.abort();
    this.wake();
  }

  #credit(): number {
    return this.#isStopped || this.#bytes > MOST_BYTES ? 0 : Math.min(this.#consumer.credit(), 1000);
  }

  async #run(): Promise<void> {
    for (let failures = 0; !this.#isStopped; ) {
      this.#woken = deferred();
      if (this.#wait.signal.aborted) this.#wait = new AbortController();
      const [max, draining] = [this.#credit(), this.#drained];
      try {
        const count = max > 0 ? await this.#pull(max, draining ? 0 : 60_000) : 0;
        failures = 0;
        if (draining && count === 0) {
          this.#drained = undefined;
          draining.resolve();
        }
        if (max <= 0) await this.#woken.promise;
      } catch (error) {
        if (this.#wait.signal.aborted) continue;
        if (!isTransient(error)) throw error;
        await atMost(retryDelay(++failures, 100, 2000), this.#woken.promise);
      }
    }
  }

  /** A job that its consumer cannot take must spend its attempts, or it would block the queue. */
  #deliver(delivery: Delivery): number {
    try {
      const entries = Object.entries(delivery.headers);
      return entries.reduce((sum, [name, value]) => sum + name.length + value.length, this.#consumer.deliver(delivery));
    } catch (error) {
      this.settle([delivery], () => delivery.nack({ error })).catch(() => {});
      return 0;
    }
  }

  async #pull(max: number, wait: number): Promise<number> {
    const { client, queue, tenant } = this.#outlet;
    const options = { max, wait, renew: true, signal: this.#wait.signal, ...(tenant !== undefined && { tenant }) };
    const deliveries = await client.receive(queue, options);
    // A client that is closing ends each wait at once.
    if (deliveries.length === 0 && hasCode(client.health().error, "CLIENT_CLOSED")) throw closedError();
    // The credit may have shrunk meanwhile.
    const left = deliveries.splice(Math.max(0, this.#credit()));
    const returning = Promise.all(left.map((delivery) => giveBack(delivery)));
    for (const delivery of deliveries) this.#unsettled.set(delivery, 0);
    for (const delivery of deliveries) {
      const bytes = this.#isStopped ? 0 : this.#deliver(delivery);
      if (!this.#unsettled.has(delivery)) continue;
      this.#unsettled.set(delivery, bytes);
      this.#bytes += bytes;
    }
    await returning;
    return deliveries.length + left.length;
  }
}

/** Resolves after its first try. Through an outage it tries on, for about as long as a lease usually lasts. */
async function giveBack(delivery: Delivery, lost = false, triesLeft = 30): Promise<void> {
  await delivery.release({ lost }).catch((error) => {
    if (isTransient(error) && triesLeft > 0) setTimeout(giveBack, 1000, delivery, lost, triesLeft - 1).unref();
  });
}
