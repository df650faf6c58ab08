import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Cooldown } from "../async/cooldown.js";
import { retryDelay } from "../async/timers.js";
import { messageOf } from "../model/errors.js";
import type { Logger } from "../model/logger.js";

/** Repeats a route's work for as long as something is down, and knows what holds it up. */
export class Persistence {
  readonly #route: string;
  readonly #logger: Logger;
  readonly #stopping = new AbortController();
  /** By the work that is being repeated. */
  readonly #problems = new Map<object, string>();
  readonly #warnings = new Cooldown();

  constructor(route: string, logger: Logger) {
    this.#route = route;
    this.#logger = logger;
    setMaxListeners(0, this.signal);
  }

  get signal(): AbortSignal {
    return this.#stopping.signal;
  }

  get problem(): string | undefined {
    return this.#problems.values().next().value;
  }

  stop(): void {
    this.#stopping.abort();
  }

  /** It rejects with an error that `isFinal`, and once it is stopped. */
  async repeat<Result>(place: string, work: () => Promise<Result>, isFinal = (_: unknown) => false): Promise<Result> {
    try {
      for (let failures = 1; ; failures++) {
        try {
          return await work();
        } catch (error) {
          if (isFinal(error) || this.signal.aborted) throw error;
          this.#note(work, `${place}: ${messageOf(error)}`);
          await sleep(retryDelay(failures, 100, 10_000), undefined, { signal: this.signal });
        }
      }
    } finally {
      this.#problems.delete(work);
    }
  }

  #note(work: object, problem: string): void {
    this.#problems.set(work, problem);
    if (!this.#warnings.allows()) return;
    this.#logger.warn(`The route ${this.#route} is held up, and keeps trying. ${problem}`);
  }
}
