import { retryDelay, sleep } from "../async/timers.js";
import { judge, type Outcome } from "../engine/outcome.js";
import { isTransient } from "../model/errors.js";
import type { Attempt } from "./attempt.js";

/**
 * Stores an attempt's outcome, through outages, until `giveUp` says so. Meanwhile its lease is renewed.
 * It gives false if the job may still be held, and never rejects.
 */
export async function conclude(
  attempt: Attempt,
  outcome: Outcome | undefined,
  giveUp: () => boolean,
): Promise<boolean> {
  if (!outcome) return true;
  const { engine, job } = attempt;
  const verdict = judge(engine, attempt, outcome);
  attempt.settling = true;
  try {
    for (let tries = 1; !giveUp(); tries++) {
      try {
        if (await engine.settler.store(attempt, verdict)) return true;
        // An unchanged claim means that an earlier write, whose answer was lost, did take effect.
        const [stored] = await engine.backend.find([job.id], "brief");
        if (stored?.claim !== job.claim) attempt.lose(engine.leases.lossOf(attempt, stored));
        else if (tries > 1) engine.settler.announce(attempt, verdict);
        return true;
      } catch (error) {
        engine.report("store a job's outcome", error);
        if (!isTransient(error)) break;
      }
      await sleep(retryDelay(tries, 50, 1000));
    }
    return false;
  } finally {
    engine.leases.drop(attempt);
  }
}
