const MOST_KEYS = 10_000;
/** A slow read is kept this many times as long as it took, beyond what any read may take. */
const PATIENCE = 100;
const QUICK = 25;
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
        entry.until = now + Math.max(keepFor, Math.min((now - startedAt - QUICK) * patience, LONGEST));
      },
      () => {
        entry.until = 0;
      },
    );
    return entry.value;
  }

  forget(key: string): void {
    this.#entries.delete(key);
  }

  clear(): void {
    this.#entries.clear();
  }
}
