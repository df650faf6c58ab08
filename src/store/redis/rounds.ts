import { withDeadline } from "../../async/timers.js";

/** How long the other partitions are waited for, once one has answered. */
const PATIENCE = 500;

/** Asks every partition, so that one that is down or frozen holds up no other. */
export class Rounds<Reply> {
  readonly #partitions: number[];
  readonly #onLate: (reply: Reply) => void;
  readonly #late = new Set<number>();

  constructor(partitions: number[], onLate: (reply: Reply) => void) {
    this.#partitions = partitions;
    this.#onLate = onLate;
  }

  /** Gives the replies that came in time, and rejects if there is none. One that is late is not asked again meanwhile. */
  async ask(call: (partition: number) => Promise<Reply>): Promise<Map<number, Reply>> {
    const prompt = this.#partitions.filter((partition) => !this.#late.has(partition));
    const open = new Set(prompt.length > 0 ? prompt : this.#partitions);
    const replies = new Map<number, Reply>();
    let isOver = false;
    const calls = [...open].map((partition) =>
      call(partition)
        .then((reply) => (isOver ? this.#onLate(reply) : replies.set(partition, reply)))
        .finally(() => (isOver ? this.#late : open).delete(partition)),
    );
    await Promise.any(calls).catch(({ errors }: AggregateError) => Promise.reject(errors[0]));
    if (open.size > 0) await withDeadline(Promise.allSettled(calls), PATIENCE, () => new Error("late")).catch(() => {});
    isOver = true;
    for (const partition of open) this.#late.add(partition);
    return replies;
  }
}
