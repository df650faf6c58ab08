/** Whether this client's claim cycles get through. Each source's failure stands until its next success. */
export class Pulse {
  lastCycleAt: Date | undefined;
  readonly #failures = new Map<unknown, unknown>();

  succeeded(source: unknown): void {
    this.#failures.delete(source);
    this.lastCycleAt = new Date();
  }

  failed(source: unknown, error: unknown): void {
    this.#failures.delete(source);
    this.#failures.set(source, error);
  }

  forget(source: unknown): void {
    this.#failures.delete(source);
  }

  /** The latest that stands. */
  get error(): unknown {
    return [...this.#failures.values()].at(-1);
  }
}
