import type { Call } from "../async/batcher.js";
import { after, retryDelay } from "../async/timers.js";
import { judge, type Outcome, type Verdict } from "../engine/outcome.js";
import { isTransient } from "../model/errors.js";
import type { Settlement, StoredJob } from "../store/store.js";
import type { Attempt } from "./attempt.js";

export interface ConclusionOwner {
  hasGivenUp(): boolean;
  /** `stored` is false if the job may still be held. */
  concluded(attempt: Attempt, outcome: Outcome, stored: boolean): void;
}

/** Stores an attempt's outcome, through outages, until its owner gives up. Meanwhile its lease is renewed. */
export class Conclusion implements Call<Settlement, boolean> {
  readonly item: Settlement;
  readonly #attempt: Attempt;
  readonly #verdict: Verdict;
  readonly #owner: ConclusionOwner;
  #tries = 0;

  constructor(attempt: Attempt, outcome: Outcome, owner: ConclusionOwner) {
    this.#attempt = attempt;
    this.#verdict = judge(attempt.engine, attempt, outcome);
    this.#owner = owner;
    this.item = this.#verdict.settlement;
    attempt.settling = true;
  }

  send(): void {
    this.#tries++;
    if (this.#owner.hasGivenUp()) this.#end(false);
    else this.#attempt.engine.settler.submit(this);
  }

  resolve(accepted: boolean): void {
    if (accepted) {
      this.#attempt.engine.settler.announce(this.#attempt, this.#verdict);
      this.#end(true);
    } else this.#explainRefusal().catch((error) => this.reject(error));
  }

  reject(error: unknown): void {
    this.#attempt.engine.report("store a job's outcome", error);
    if (isTransient(error)) after(retryDelay(this.#tries, 50, 1000), () => this.send());
    else this.#end(false);
  }

  async #explainRefusal(): Promise<void> {
    const attempt = this.#attempt;
    const { engine, job } = attempt;
    const [stored] = await engine.backend.find([job.id], "brief");
    // An earlier write, whose answer was lost, may be what changed the job.
    const unanswered = [attempt.unconfirmed, this.#tries > 1 ? this.#verdict : undefined];
    const taken = unanswered.find((verdict) => verdict && hasTakenEffect(verdict.settlement, stored));
    if (taken) engine.settler.announce(attempt, taken);
    else attempt.lose(engine.leases.lossOf(attempt, stored));
    this.#end(true);
  }

  #end(stored: boolean): void {
    this.#attempt.engine.leases.drop(this.#attempt);
    this.#owner.concluded(this.#attempt, this.#verdict.outcome, stored);
  }
}

function hasTakenEffect({ claim, state, keep }: Settlement, stored: StoredJob | undefined): boolean {
  return stored ? stored.claim === claim && (stored.state === "done") === (state === "done") : !keep;
}
