import { retryDelay, sleep } from "../async/timers.js";
import { AftercommitError, DedupKeyBusy } from "../model/errors.js";
import { formatDuration } from "../model/time.js";

/** Repeats a write for as long as an open transaction holds one of its dedup keys. `advice` ends the error. */
export async function whenKeysAreFree<Result>(
  timeout: number,
  advice: string,
  write: () => Promise<Result>,
): Promise<Result> {
  const deadline = performance.now() + timeout;
  for (let tries = 1; ; tries++) {
    try {
      return await write();
    } catch (error) {
      if (!(error instanceof DedupKeyBusy)) throw error;
    }
    if (performance.now() >= deadline) {
      const message = `An open transaction has held a dedup key for ${formatDuration(timeout)}. ${advice}`;
      throw new AftercommitError("STORE_BUSY", message);
    }
    await sleep(retryDelay(tries, 10, 500));
  }
}
