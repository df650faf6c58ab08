import { type Duration, parseDuration } from "../model/time.js";
import type { Incoming } from "./http/exchange.js";
import { Problem } from "./http/problem.js";
import { invalid } from "./input.js";

const LONGEST_WAIT = 60_000;

/** The requests that wait for a job. */
export class Polls {
  readonly #most: number;
  readonly #open = new Set<AbortController>();
  #isClosed = false;

  constructor(most: number) {
    this.#most = most;
  }

  get size(): number {
    return this.#open.size;
  }

  /** Gives undefined if the caller has hung up, or the server is stopping. */
  async run<Result>(
    request: Incoming,
    duration: Duration,
    poll: (wait: number, signal: AbortSignal) => Promise<Result>,
  ): Promise<Result | undefined> {
    const wait = parseDuration(duration, "wait");
    if (wait > LONGEST_WAIT) throw invalid("wait must be at most 60s. Ask again after that.", "wait");
    if (this.#isClosed) throw new Problem("NOT_READY", "The server is stopping.");
    if (wait > 0 && this.size >= this.#most)
      throw new Problem(
        "TOO_MANY_POLLS",
        `${this.size} requests are waiting already, which is this server's maxPolls.`,
      );
    const controller = new AbortController();
    const forget = request.onHangUp(() => controller.abort());
    if (wait > 0) this.#open.add(controller);
    try {
      return await poll(wait, controller.signal);
    } catch (error) {
      if (!controller.signal.aborted) throw error;
    } finally {
      this.#open.delete(controller);
      forget();
    }
  }

  close(): void {
    this.#isClosed = true;
    for (const controller of this.#open) controller.abort();
  }
}
