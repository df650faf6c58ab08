const REST = 30_000;

/** Keeps a failure that goes on from flooding the log. */
export class Cooldown {
  readonly #passedAt = new Map<string, number>();

  /** True at most twice a minute for each subject. */
  allows(subject = ""): boolean {
    const now = performance.now();
    if (now - (this.#passedAt.get(subject) ?? -Infinity) < REST) return false;
    this.#passedAt.set(subject, now);
    return true;
  }
}
