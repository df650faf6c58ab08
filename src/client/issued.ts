import type { Held } from "../engine/held.js";
import type { Fence } from "../store/store.js";

interface Issue {
  held: Held;
  startedAt: number;
}

const MOST_BYTES = 8 * 1024 * 1024;

const sizeOf = ({ job }: Held): number =>
  500 + job.payload.length + (job.headers?.length ?? 0) + (job.errors?.length ?? 0) + (job.steps?.length ?? 0);

/** The latest deliveries of this client. Most receipts come back here, and their jobs then need no read. */
export class Issued {
  #young = new Map<string, Issue>();
  #old = new Map<string, Issue>();
  #bytes = 0;

  add(held: Held, startedAt: number): void {
    this.#bytes += sizeOf(held);
    if (this.#bytes > MOST_BYTES / 2) [this.#old, this.#young, this.#bytes] = [this.#young, new Map(), 0];
    this.#young.set(held.job.id, { held, startedAt });
  }

  /** The store still checks the claim when the job is settled. */
  find({ id, claim }: Fence, startedAt: number): Held | undefined {
    const issue = this.#generationOf(id).get(id);
    return issue?.held.job.claim === claim && issue.startedAt === startedAt ? issue.held : undefined;
  }

  forget({ id, claim }: Fence): void {
    const generation = this.#generationOf(id);
    if (generation.get(id)?.held.job.claim === claim) generation.delete(id);
  }

  #generationOf(id: string): Map<string, Issue> {
    return this.#young.has(id) ? this.#young : this.#old;
  }
}
