/**
 * Runs a task over and over, never twice at once. The task returns the wait before its next run, or
 * `undefined` to rest until `runWithin` is called. It must not reject. The timer keeps no process alive.
 */
export class Loop {
  readonly #task: () => Promise<number | undefined>;
  #disarm = (): void => {};
  #dueAt = Infinity;
  #running: Promise<void> | undefined;
  #stopped = false;

  constructor(task: () => Promise<number | undefined>) {
    this.#task = task;
  }

  /** Makes sure that a run starts within `ms`, or right after the one in progress. */
  runWithin(ms: number): void {
    const dueAt = performance.now() + ms;
    if (dueAt >= this.#dueAt) return;
    this.#dueAt = dueAt;
    this.#arm();
  }

  /** Resolves when the run in progress has ended. */
  async stop(): Promise<void> {
    this.#stopped = true;
    this.#disarm();
    await this.#running;
  }

  #arm(): void {
    if (this.#running || this.#stopped || this.#dueAt === Infinity) return;
    this.#disarm();
    const wait = Math.min(Math.max(0, this.#dueAt - performance.now()), 2 ** 31 - 1);
    const run = (): void => this.#run();
    // A timeout of 0 takes a millisecond.
    if (wait === 0) this.#disarm = clearImmediate.bind(null, setImmediate(run));
    else this.#disarm = clearTimeout.bind(null, setTimeout(run, wait).unref());
  }

  #run(): void {
    this.#dueAt = Infinity;
    this.#running = Promise.resolve()
      .then(this.#task)
      .then((wait) => {
        this.#running = undefined;
        this.#dueAt = Math.min(this.#dueAt, performance.now() + (wait ?? Infinity));
        this.#arm();
      });
  }
}
