import { Bag } from "../async/bag.js";
import { Batchers } from "../async/batchers.js";
import { Loop } from "../async/loop.js";
import { withDeadline } from "../async/timers.js";
import { AftercommitError, isOutage } from "../model/errors.js";
import { formatDuration } from "../model/time.js";
import type { StoredJob } from "../store/store.js";
import type { Context } from "./context.js";
import type { Held } from "./held.js";

export interface Lease extends Held {
  readonly duration: number;
  /** When the last accepted claim or renewal was sent, on the monotonic clock. */
  renewedAt: number;
  started: boolean;
  leaseSlot: number;
  /** Its outcome is being written, so a change in the store may be its own. */
  settling: boolean;
  progress: string | null;
  steps: string | null;
  lose(reason: AftercommitError): void;
}

const BATCH = 1000;
const BATCH_BYTES = 4 * 1024 * 1024;
const INSPECT_EVERY = 1000;

/** Renews every lease of this client in shared statements, and notices those that were taken away. */
export class Leases {
  readonly #context: Context;
  readonly #held = new Bag<"leaseSlot", Lease>("leaseSlot");
  readonly #loop = new Loop(() => this.#tick());
  readonly #renewals: Batchers<Lease, boolean>;
  #inspectAt = 0;
  #tickAt = Infinity;
  #stall = { ms: 0, endedAt: 0 };

  constructor(context: Context) {
    this.#context = context;
    const { partitions } = context.backend;
    this.#renewals = new Batchers(partitions && (({ job }) => partitions.ofJob(job.id)), {
      key: (lease) => lease.job.id,
      weigh: (lease) => 1 / BATCH + ((lease.progress?.length ?? 0) + (lease.steps?.length ?? 0)) / BATCH_BYTES,
      write: (leases) => this.#write(leases),
    });
  }

  hold(leases: Lease[]): void {
    if (leases.length === 0) return;
    const wait = Math.min(INSPECT_EVERY, leases[0]!.duration / 4);
    if (this.#held.size === 0) this.#inspectAt = performance.now() + INSPECT_EVERY;
    this.#tickAt = Math.min(this.#tickAt, performance.now() + wait);
    // A job that is claimed again may still be held here under an earlier claim.
    const again = new Set(leases.filter(({ job }) => job.claim > 1).map(({ job }) => job.id));
    for (const earlier of again.size > 0 ? this.#held.all() : []) {
      if (again.has(earlier.job.id) && !earlier.settling) this.#lose(earlier, this.#lapsed(earlier));
    }
    for (const lease of leases) this.#held.add(lease);
    this.#loop.runWithin(wait);
  }

  drop(lease: Lease): void {
    this.#held.delete(lease);
  }

  /** Renews at once, and gives whether the store confirmed it. It never rejects. */
  async renew(leases: Lease[]): Promise<boolean> {
    try {
      const renewing = Promise.all(leases.map((lease) => this.#renewals.add(lease)));
      const renewed = await this.#inTime(renewing, leases);
      await this.#inspect(leases.filter((_, index) => !renewed[index]));
      return renewed.every(Boolean);
    } catch (error) {
      this.#context.report("renew leases", error);
      // A busy store lets no other worker take them either.
      for (const lease of isOutage(error) ? leases : []) {
        if (!lease.settling && isLapsed(lease)) this.#lose(lease, cutOff(lease, error));
      }
      return false;
    }
  }

  /** After a stall, this client's own sweep must not seize the jobs that it is still running. */
  async renewLate(): Promise<void> {
    await this.renew(this.#held.all().filter((lease) => age(lease) > lease.duration * 0.75));
  }

  inspectSoon(): void {
    this.#inspectAt = 0;
    if (this.#held.size > 0) this.#loop.runWithin(0);
  }

  /** Why a lease is gone, given the job as the store now has it. */
  lossOf(lease: Lease, stored: StoredJob | undefined): AftercommitError {
    // A missing job may also have been finished by another worker, if the queue keeps no history.
    const revoked = stored ? stored.state === "cancelled" : !isLapsed(lease);
    if (!revoked) return this.#lapsed(lease);
    return new AftercommitError(
      "JOB_CANCELLED",
      `Job ${lease.job.id} was cancelled or deleted, and this attempt's outcome is void.`,
    );
  }

  stop(): Promise<void> {
    return this.#loop.stop();
  }

  async #tick(): Promise<number | undefined> {
    this.#noteStall();
    this.#tickAt = Infinity;
    await this.renew(this.#held.all().filter((lease) => age(lease) >= lease.duration / 4));
    if (performance.now() >= this.#inspectAt) {
      // Hints can be lost, so a job that runs for long is checked for cancellation now and then.
      const minimumAge = this.#inspectAt === 0 ? 0 : INSPECT_EVERY / 2;
      this.#inspectAt = performance.now() + INSPECT_EVERY / 2;
      const leases = this.#held.all().filter((lease) => age(lease) >= minimumAge && !lease.settling);
      await this.#inspect(leases).catch((error) => this.#context.report("check for cancellations", error));
    }
    if (this.#held.size === 0) return undefined;
    let wait = INSPECT_EVERY;
    for (const lease of this.#held.all()) wait = Math.min(wait, lease.duration / 4);
    this.#tickAt = Math.min(this.#tickAt, performance.now() + wait);
    return wait;
  }

  async #write(leases: Lease[]): Promise<boolean[]> {
    const sentAt = performance.now();
    const renewals = leases.map(({ job, duration, started, progress, steps }) => {
      return { id: job.id, claim: job.claim, lease: duration, started, progress, steps };
    });
    const renewed = new Set(await this.#context.backend.renew(renewals));
    return leases.map((lease, index) => {
      if (!renewed.has(lease.job.id)) return false;
      lease.renewedAt = sentAt;
      if (lease.progress === renewals[index]!.progress) lease.progress = null;
      if (lease.steps === renewals[index]!.steps) lease.steps = null;
      return true;
    });
  }

  /** A store that is silent for the rest of a lease counts as unreachable, however long its timeout is. */
  #inTime<Value>(renewing: Promise<Value>, leases: Lease[]): Promise<Value> {
    if (this.#context.backend.singleWriter || leases.length === 0) return renewing;
    const left = leases.reduce(
      (least, lease) => Math.min(least, Math.max(lease.duration - age(lease), lease.duration / 2)),
      Infinity,
    );
    return withDeadline(
      renewing,
      left,
      () => new AftercommitError("STORE_UNAVAILABLE", "The store did not answer in time."),
    );
  }

  async #inspect(leases: Lease[]): Promise<void> {
    for (let start = 0; start < leases.length; start += BATCH) {
      const chunk = leases.slice(start, start + BATCH);
      const found = await this.#context.backend.find(
        chunk.map((lease) => lease.job.id),
        "brief",
      );
      const stored = new Map(found.map((job) => [job.id, job]));
      for (const lease of chunk) {
        const job = stored.get(lease.job.id);
        // Another process may have settled a delivery by its receipt.
        const isHeld = job?.claim === lease.job.claim && job.state === "running";
        if (!lease.settling && !isHeld) this.#lose(lease, this.lossOf(lease, job));
      }
    }
  }

  #lose(lease: Lease, reason: AftercommitError): void {
    if (this.#held.delete(lease)) lease.lose(reason);
  }

  #noteStall(): void {
    const now = performance.now();
    if (now - this.#tickAt > 50) this.#stall = { ms: now - this.#tickAt, endedAt: now };
  }

  #lapsed(lease: Lease): AftercommitError {
    this.#noteStall();
    const { ms, endedAt } = this.#stall;
    const cause =
      endedAt > lease.renewedAt && ms > lease.duration / 2
        ? `The event loop was blocked for at least ${formatDuration(ms)}, so it could not be renewed. Move long synchronous work off the main thread, or raise the queue's lease.`
        : "It was not renewed in time, or an operator moved the job.";
    const message = `Job ${lease.job.id} lost its lease of ${formatDuration(lease.duration)}, and this attempt's outcome is void. ${cause}`;
    return new AftercommitError("LEASE_LOST", message);
  }
}

function age(lease: Lease): number {
  return performance.now() - lease.renewedAt;
}

function isLapsed(lease: Lease): boolean {
  return age(lease) >= lease.duration;
}

function cutOff({ job }: Lease, cause: unknown): AftercommitError {
  const message = `Job ${job.id} lost its lease, because the store could not be reached to renew it.`;
  return new AftercommitError("LEASE_LOST", message, { cause });
}
