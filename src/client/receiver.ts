import { nextTurn } from "../async/timers.js";
import type { ActiveQueue } from "../engine/catalog.js";
import type { Wish } from "../engine/claims.js";
import type { Engine } from "../engine/engine.js";
import { expiryError, fieldsOf, type Held, readPayload, refusal } from "../engine/held.js";
import { spellingIn } from "../model/codec.js";
import type { JobFields } from "../model/job.js";
import { checkName } from "../model/names.js";
import { checkBoolean, checkInteger, checkOptions, checkSignal } from "../model/options.js";
import { MIN_LEASE } from "../model/policy.js";
import { type Queue, queueName } from "../model/queue.js";
import { type Duration, parseDuration } from "../model/time.js";
import type { ClaimedJob } from "../store/store.js";
import type { NackOptions, Receipts, ReleaseOptions } from "./receipts.js";
import { checkDefined } from "./scan.js";
import { Waits } from "./waits.js";

export interface ReceiveOptions {
  /** Default 1, at most 1,000. */
  max?: number;
  /** Takes several jobs of one order key, in order. The key stays blocked until all of them are settled. */
  runs?: boolean;
  /** Takes only this tenant's jobs. */
  tenant?: string;
  /** Default: the queue's lease. */
  lease?: Duration;
  /** This client renews the lease until the delivery is settled, as a worker would. */
  renew?: boolean;
  /** How long to wait for the first job. Default 0. */
  wait?: Duration;
  /** Ends the wait, and rejects with the signal's reason. */
  signal?: AbortSignal;
}

export interface Delivery<Payload = unknown> extends JobFields<Payload> {
  /** Any process can settle the delivery with it, through `client.ack`, `nack` and `extend`. */
  readonly receipt: string;
  readonly priority: number;
  /** As it was enqueued, unless it is just what `JSON.stringify` gives for a value other than text. */
  readonly jsonText: string | undefined;
  ack(result?: unknown, options?: never): Promise<void>;
  /** Fails the attempt. The queue's retry policy decides what follows. */
  nack(options?: NackOptions): Promise<void>;
  /** Gives it back at once, and spends no attempt. */
  release(options?: ReleaseOptions): Promise<void>;
  /** Makes the lease end this long from now. Default: as long as it first was. */
  extend(lease?: Duration): Promise<void>;
}

const MAX_BYTES = 16 * 1024 * 1024;

export class Receiver {
  readonly #engine: Engine;
  readonly #receipts: Receipts;
  readonly #waits: Waits<Delivery>;

  constructor(engine: Engine, receipts: Receipts) {
    this.#engine = engine;
    this.#receipts = receipts;
    this.#waits = new Waits(engine.poller);
  }

  async receive(source: Queue | string, options: ReceiveOptions): Promise<Delivery[]> {
    queueName(source);
    checkOptions(options, ["max", "runs", "tenant", "lease", "renew", "wait", "signal"], "receive");
    const { signal } = options;
    checkSignal(signal);
    const max = checkInteger(options.max ?? 1, "max", 1, 1000);
    const perKey = checkBoolean(options.runs ?? false, "runs") ? max : 1;
    const renew = checkBoolean(options.renew ?? false, "renew");
    checkDefined(options, ["tenant"]);
    const without =
      "tenant" in options ? { everyone: true, tenants: { [checkName(options.tenant, "tenant")]: false } } : undefined;
    const [startedAt, wait] = [performance.now(), parseDuration(options.wait ?? 0, "wait")];
    const stated = options.lease === undefined ? undefined : parseDuration(options.lease, "lease", MIN_LEASE);
    this.#engine.transactions.assertOutside("receive");
    signal?.throwIfAborted();

    const { poller } = this.#engine;
    const queue = await this.#engine.consume(source);
    const take = (): Promise<Delivery[]> =>
      this.#take(queue, { max, perKey, without, lease: stated ?? queue.policy.lease }, renew, signal);
    const look = async (): Promise<Delivery[]> => {
      // A sweep brings back lapsed deliveries and due jobs. A busy consumer needs one only now and then.
      const deliveries = poller.sweptLately(queue) ? await take() : [];
      if (deliveries.length > 0) return deliveries;
      await poller.sweep([queue]);
      return take();
    };
    if (wait === 0) return look();
    return this.#waits.join(queue, options.tenant, { look, take, endsAt: startedAt + wait, signal });
  }

  async redeliver(receipt: string): Promise<Delivery> {
    const { startedAt, lease } = this.#receipts.parse(receipt);
    return this.#toDelivery(await this.#receipts.redeem(receipt, "running"), startedAt, lease);
  }

  /** Calls that are waiting resolve with no deliveries. */
  close(): void {
    this.#waits.close();
  }

  async #take(
    queue: ActiveQueue,
    wish: Pick<Wish, "max" | "perKey" | "lease" | "without">,
    renew: boolean,
    signal?: AbortSignal,
  ): Promise<Delivery[]> {
    const { claims, settler, observer } = this.#engine;
    for (;;) {
      const startedAt = performance.now();
      const { now, jobs, more } = await claims.claim(queue, {
        ...wish,
        maxBytes: MAX_BYTES,
        worker: null,
        startsWithin: 0,
      });
      this.#engine.pulse.succeeded(this);
      if (signal?.aborted) {
        await Promise.all(jobs.map((job) => settler.settle({ queue, job }, { kind: "released" })));
        throw signal.reason;
      }
      const checked = await Promise.all(jobs.map((job) => this.#deliver({ queue, job }, wish.lease, now)));
      const deliveries = await this.#withoutGaps(queue, jobs, checked);
      if (deliveries.length > 0 && (renew || observer?.isOn)) {
        const ids = new Set(deliveries.map(({ id }) => id));
        const given = jobs.filter(({ id }) => ids.has(id)).map((job) => ({ queue, job }));
        if (renew) this.#receipts.keepAlive(given, wish.lease, startedAt);
        if (observer?.isOn) observer.received(given, startedAt);
      }
      if (deliveries.length > 0 || (jobs.length === 0 && !more)) return deliveries;
      await nextTurn();
    }
  }

  /** A run ends at a job that was refused, since that job may now block its key. */
  async #withoutGaps(queue: ActiveQueue, jobs: ClaimedJob[], checked: (Delivery | undefined)[]): Promise<Delivery[]> {
    const ended = new Set<string | null>();
    const deliveries: Delivery[] = [];
    const returned: ClaimedJob[] = [];
    jobs.forEach((job, index) => {
      const delivery = checked[index];
      if (!delivery) ended.add(job.orderKey);
      else if (job.orderKey !== null && ended.has(job.orderKey)) returned.push(job);
      else deliveries.push(delivery);
    });
    await Promise.all(returned.map((job) => this.#engine.settler.settle({ queue, job }, { kind: "released" })));
    return deliveries;
  }

  async #deliver(held: Held, lease: number, now: number): Promise<Delivery | undefined> {
    try {
      if ((held.job.expiresAt ?? Infinity) <= now) throw expiryError(held.job);
      return await this.#toDelivery(held, now, lease);
    } catch (error) {
      await this.#engine.settler.settle(held, refusal(error));
    }
  }

  async #toDelivery(held: Held, startedAt: number, lease: number): Promise<Delivery> {
    const receipts = this.#receipts;
    // Adding fields to a spread copy takes several times as long.
    return Object.assign(fieldsOf(held), {
      payload: await readPayload(held),
      priority: held.job.priority,
      jsonText: spellingIn(held.queue.values.open(held.job.payload)),
      receipt: receipts.issue(held, startedAt, lease),
      ack: (result, options) => receipts.ack(held, result, options),
      nack: (options = {}) => receipts.nack(held, options),
      release: (options = {}) => receipts.release(held, options),
      extend: (longer = lease) => receipts.extend(held.job, longer),
    } satisfies Partial<Delivery>);
  }
}
