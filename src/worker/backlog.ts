import { nextCrashIsFatal } from "../engine/outcome.js";
import type { Attempt } from "./attempt.js";

/** How long a job that may die of the next crash runs before another such job starts. */
const SOLO_TIME = 2000;

/** The jobs that a worker has claimed and not yet started. */
export class Backlog {
  #attempts: Attempt[] = [];
  #next = 0;
  readonly #lastChances: Attempt[] = [];
  #solo: { attempt: Attempt; since: number } | undefined;

  get size(): number {
    return this.#attempts.length - this.#next + this.#lastChances.length;
  }

  add(attempts: Attempt[]): void {
    this.#attempts = this.#attempts.slice(this.#next);
    this.#next = 0;
    for (const attempt of attempts) (nextCrashIsFatal(attempt) ? this.#lastChances : this.#attempts).push(attempt);
  }

  /** Jobs on their last chance start one at a time, so that one that kills the process dies alone. */
  take(now: number): Attempt | undefined {
    const solo = this.#solo;
    if (this.#lastChances.length > 0 && (!solo?.attempt.isRunning || now - solo.since > SOLO_TIME)) {
      this.#solo = { attempt: this.#lastChances.shift()!, since: now };
      return this.#solo.attempt;
    }
    const attempt = this.#attempts[this.#next];
    // A job that has started must not keep its payload alive through this list.
    if (attempt) delete this.#attempts[this.#next++];
    return attempt;
  }

  /** The job that has waited longest for a free slot. */
  oldest(): Attempt | undefined {
    return this.#attempts[this.#next];
  }

  takeAll(): Attempt[] {
    return [...this.#attempts.splice(this.#next), ...this.#lastChances.splice(0)];
  }
}
