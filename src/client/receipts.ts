import { Batcher } from "../async/batcher.js";
import { retryDelay, sleep } from "../async/timers.js";
import type { Engine } from "../engine/engine.js";
import type { Held } from "../engine/held.js";
import type { Lease } from "../engine/leases.js";
import type { Outcome } from "../engine/outcome.js";
import { AftercommitError } from "../model/errors.js";
import { checkBoolean, checkNoOptions, checkOptions, describe } from "../model/options.js";
import { MIN_LEASE } from "../model/policy.js";
import { type Duration, parseDuration } from "../model/time.js";
import type { Fence, StoredJob } from "../store/store.js";
import { Issued } from "./issued.js";

export interface NackOptions {
  /** Stored as the attempt's error. A `PermanentError` ends the retries. */
  error?: unknown;
  /** Replaces the queue's backoff. */
  delay?: Duration;
}

export interface ReleaseOptions {
  /** Its consumer has vanished with it. That counts as a crash, so a job that kills its consumers comes to an end. */
  lost?: boolean;
}

const RECEIPT = /^([1-9]\d{0,17})\.(\d{1,15})\.(\d{1,13})\.(\d{1,15})$/;
const EXTEND_TRIES = 8;
/** Each comes with its payload. */
const READ_TOGETHER = 50;
const VANISHED = "Its consumer went away without settling it.";

/** A job, one claim on it, and when that began. The time tells it from a like claim in another store, or before a restore. */
export interface Receipt extends Fence {
  startedAt: number;
  lease: number;
}

/** Settles deliveries. A receipt is void after its claim ends. */
export class Receipts {
  readonly #engine: Engine;
  readonly #issued = new Issued();
  /** By job. */
  readonly #renewed = new Map<string, Lease>();
  readonly #reads: Batcher<string, StoredJob | undefined>;

  constructor(engine: Engine) {
    this.#engine = engine;
    this.#reads = new Batcher({
      weigh: () => 1 / READ_TOGETHER,
      async write(ids) {
        const jobs = new Map((await engine.backend.find(ids, "full")).map((job) => [job.id, job]));
        return ids.map((id) => jobs.get(id));
      },
    });
  }

  issue(held: Held, startedAt: number, lease: number): string {
    this.#issued.add(held, startedAt);
    return `${held.job.id}.${held.job.claim}.${lease}.${startedAt}`;
  }

  keepAlive(all: Held[], duration: number, renewedAt: number): void {
    const leases = all.map(({ queue, job }): Lease => {
      const lose = (): void => void this.letGo({ queue, job });
      return {
        queue,
        job,
        duration,
        renewedAt,
        started: true,
        leaseSlot: -1,
        settling: false,
        progress: null,
        steps: null,
        lose,
      };
    });
    this.#engine.leases.hold(leases);
    for (const lease of leases) this.#renewed.set(lease.job.id, lease);
  }

  /** Before it is settled. If that fails, its lease runs out. */
  letGo(held: Held): Held {
    this.#issued.forget(held.job);
    const lease = this.#renewed.get(held.job.id);
    if (lease?.job.claim === held.job.claim && this.#renewed.delete(held.job.id)) this.#engine.leases.drop(lease);
    return held;
  }

  parse(receipt: unknown): Receipt {
    const [, id, claim, lease, startedAt] = (typeof receipt === "string" && RECEIPT.exec(receipt)) || [];
    if (id) return { id, claim: Number(claim), lease: Number(lease), startedAt: Number(startedAt) };
    const message = `receipt must be the text that a delivery carries, but it is ${describe(receipt)}.`;
    throw new AftercommitError("INVALID_ARGUMENT", message, { field: "receipt" });
  }

  /** The job of a receipt that another process may have been given. */
  async redeem(receipt: unknown, need?: "running" | "leased"): Promise<Held> {
    const { id, claim, startedAt } = this.parse(receipt);
    this.#engine.transactions.assertOutside("Settling a delivery");
    const known = !need && this.#issued.find({ id, claim }, startedAt);
    if (known) return known;
    const job = await this.#reads.add(id);
    if (job?.claim !== claim || job.startedAt !== startedAt || (need === "running" && job.state !== need))
      throw voidReceipt(id);
    // The position of a running job is the end of its lease.
    if (need === "leased" && job.state === "running" && Number(job.position) <= this.#engine.now())
      throw voidReceipt(id);
    const queue = this.#engine.catalog.consumed.get(job.queue) ?? (await this.#engine.catalog.consume(job.queue));
    return { queue, job: { ...job, payload: job.payload! } };
  }

  /** It can be repeated, for a caller that did not get the first answer. */
  async ack(held: Held, result: unknown, options: unknown): Promise<void> {
    checkNoOptions(options, "ack");
    this.#engine.transactions.assertOutside("ack");
    if (await this.#engine.settler.settle(this.letGo(held), { kind: "done", result })) return;
    if ((await this.#stateUnder(held.job)) !== "done") throw voidReceipt(held.job.id);
  }

  async nack(held: Held, options: NackOptions): Promise<void> {
    await this.#settle("nack", held, toFailure(options));
  }

  async release(held: Held, options: ReleaseOptions): Promise<void> {
    checkOptions(options, ["lost"], "release");
    const lost = checkBoolean(options.lost ?? false, "lost");
    await this.#settle("release", held, lost ? { kind: "crashed", error: VANISHED, delay: 0 } : { kind: "released" });
  }

  async extend({ id, claim }: Fence, duration: unknown): Promise<void> {
    const lease = parseDuration(duration, "lease", MIN_LEASE);
    this.#engine.transactions.assertOutside("extend");
    const renewal = { id, claim, lease, started: true, progress: null, steps: null };
    // A renewal passes over a job that another statement has locked.
    for (let tries = 1; tries <= EXTEND_TRIES; tries++) {
      if ((await this.#engine.backend.renew([renewal])).length > 0) return;
      if ((await this.#stateUnder({ id, claim })) !== "running") throw voidReceipt(id);
      await sleep(retryDelay(tries, 10, 500));
    }
    throw new AftercommitError(
      "STORE_BUSY",
      `Job ${id} is locked by another transaction, and was not extended. Try again.`,
    );
  }

  async #settle(call: string, held: Held, outcome: Outcome): Promise<void> {
    this.#engine.transactions.assertOutside(call);
    if (!(await this.#engine.settler.settle(this.letGo(held), outcome))) throw voidReceipt(held.job.id);
  }

  async #stateUnder({ id, claim }: Fence): Promise<string | undefined> {
    const [job] = await this.#engine.backend.find([id], "brief");
    return job?.claim === claim ? job.state : undefined;
  }
}

export function toFailure(options: NackOptions): Outcome {
  checkOptions(options, ["error", "delay"], "nack");
  const { error = "The consumer rejected the delivery.", delay } = options;
  return { kind: "failed", error, delay: delay === undefined ? undefined : parseDuration(delay, "delay") };
}

export function voidReceipt(id: string): AftercommitError {
  const message = `This delivery of job ${id} is over: it was settled or cancelled, or its lease ended. Extend the lease of work that takes long.`;
  return new AftercommitError("LEASE_LOST", message);
}
