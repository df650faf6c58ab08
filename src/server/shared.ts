const MOST_KEYS = 10_000;
/** A read that is slow is kept for this many times as long as it took. */
const PATIENCE = 20;
const LONGEST = 30_000;

/** Reads that all callers share for a while, so that more viewers cost the store nothing. */
export class Shared {
  readonly #entries = new Map<string, { value: Promise<unknown>; until: number }>();

  get<Value>(key: string, keepFor: number, load: () => Promise<Value>, patience = PATIENCE): Promise<Value> {
    const startedAt = performance.now();
    const known = this.#entries.get(key);
    if (known && known.until > startedAt) return known.value as Promise<Value>;
    if (this.#entries.size >= MOST_KEYS) this.clear();
    const entry = { value: load(), until: Infinity };
    this.#entries.set(key, entry);
    entry.value.then(
      () => {
        const now = performance.now();
        entry.until = now + Math.max(keepFor, Math.min((now - startedAt) * patience, LONGEST));
      },
      () => {
        entry.until = 0;
      },
    );
    return entry.value;
  }

  clear(): void {
    this.#entries.clear();
  }
}
