import { nextTurn, withDeadline } from "../../async/timers.js";
import { AftercommitError, isOutage } from "../../model/errors.js";
import { formatDuration } from "../../model/time.js";

/** Keeps readers from waiting, one after another, for a store that is down. */
export class Breaker {
  readonly #timeout: number;
  readonly #probe: () => Promise<unknown>;
  #failure: Error | undefined;
  #isProbing = false;
  #probeAt = 0;

  constructor(timeout: number, probe: () => Promise<unknown>) {
    this.#timeout = timeout;
    this.#probe = probe;
  }

  run<Result>(work: () => Promise<Result>): Promise<Result> {
    const failure = this.#failure;
    // Without the turn, a loop of reads would keep the probe from ending.
    if (failure && (this.#isProbing || performance.now() < this.#probeAt))
      return nextTurn().then(() => Promise.reject(failure));
    this.#failure = undefined;
    return withDeadline(work(), this.#timeout, this.#late).catch((error) => {
      if (isOutage(error)) this.#open(error);
      throw error;
    });
  }

  #late = (): Error =>
    new AftercommitError("STORE_UNAVAILABLE", `The cache's store gave no answer in ${formatDuration(this.#timeout)}.`);

  /** Calls fail at once while a probe hangs. After a refusal, which is quick, a call may try again soon. */
  #open(error: Error): void {
    this.#failure = error;
    if (this.#isProbing) return;
    this.#isProbing = true;
    const end = (wait: number): void => {
      this.#isProbing = false;
      this.#probeAt = performance.now() + wait;
    };
    this.#probe().then(
      () => end(0),
      () => end(500),
    );
  }
}
