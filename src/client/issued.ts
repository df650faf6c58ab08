import type { Held } from "../engine/held.js";
import type { Fence } from "../store/store.js";

const MOST_BYTES = 8 * 1024 * 1024;

const sizeOf = ({ job }: Held): number =>
  500 + job.payload.length + (job.headers?.length ?? 0) + (job.errors?.length ?? 0) + (job.steps?.length ?? 0);

/** The latest deliveries of this client. Most receipts come back here, and their jobs then need no read. */
export class Issued {
  #young = new Map<string, Held>();
  #old = new Map<string, Held>();
  #bytes = 0;

  add(held: Held): void {
    this.#bytes += sizeOf(held);
    if (this.#bytes > MOST_BYTES / 2) [this.#old, this.#young, this.#bytes] = [this.#young, new Map(), 0];
    this.#young.set(held.job.id, held);
  }

  /** The store still checks the claim when the job is settled. */
  take({ id, claim }: Fence): Held | undefined {
    const generation = this.#young.has(id) ? this.#young : this.#old;
    const held = generation.get(id);
    return held?.job.claim === claim && generation.delete(id) ? held : undefined;
  }
}
