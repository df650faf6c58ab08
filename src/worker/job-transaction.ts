import { judge, type Outcome, type Verdict } from "../engine/outcome.js";
import { AftercommitError, hasCode } from "../model/errors.js";
import type { JobTransactionOptions, Transaction } from "../model/job.js";
import { checkChoice, checkFunction, checkOptions } from "../model/options.js";
import type { Attempt } from "./attempt.js";

type Commit = NonNullable<JobTransactionOptions["commit"]>;
type Ending = Extract<Outcome, { kind: "done" | "failed" }>;

// Thrown through the store's transaction to roll it back.
const DISCARD = Symbol("discard");
const REFUSED = Symbol("refused");

export function jobTransaction<Result>(
  attempt: Attempt,
  run: (tx: Transaction) => Result,
  options: JobTransactionOptions,
): Promise<Awaited<Result>> {
  let commit: Commit;
  try {
    checkFunction(run, "fn");
    checkOptions(options, ["commit"], "job.transaction");
    commit = checkChoice(options.commit ?? "success", "commit", ["success", "always", "never"]);
    assertUsable(attempt);
  } catch (error) {
    return Promise.reject(error);
  }
  let abort: ((reason: unknown) => void) | undefined;
  const untilAborted = (tx: Transaction): Promise<unknown> =>
    new Promise((resolve, reject) => {
      abort = reject;
      Promise.resolve(run(tx)).then(resolve, reject);
    });
  const ended = transact(attempt, untilAborted, commit).finally(() => {
    attempt.transaction = undefined;
  });
  attempt.transaction = { ended, abort: (reason) => abort?.(reason) };
  return ended as Promise<Awaited<Result>>;
}

function assertUsable(attempt: Attempt): void {
  if (attempt.abortReason) throw attempt.abortReason;
  if (attempt.closed || !attempt.isRunning) {
    const message = `Job ${attempt.job.id} already has its outcome. Put all of its writes in one job.transaction, and await it.`;
    throw new AftercommitError("TRANSACTION_FINISHED", message);
  }
  if (attempt.transaction) {
    throw new AftercommitError("INVALID_TRANSACTION", "job.transaction is already open. Pass its tx down instead.");
  }
}

async function transact(
  attempt: Attempt,
  run: (tx: Transaction) => Promise<unknown>,
  commit: Commit,
): Promise<unknown> {
  const { engine } = attempt;
  let began = false;
  let sent: Verdict | undefined;
  let ending = undefined as Ending | undefined;

  const work = async (tx: Transaction): Promise<Verdict> => {
    began = true;
    if (attempt.abortReason) throw attempt.abortReason;
    try {
      ending = { kind: "done", result: await run(tx) };
      // A caught snooze still runs the job again, and would repeat the writes.
      if (attempt.snooze) throw attempt.snooze.error;
    } catch (error) {
      if (commit !== "always") throw error;
      ending = { kind: "failed", error };
    }
    if (attempt.abortReason) throw attempt.abortReason;
    if (commit === "never") throw DISCARD;
    const verdict = judge(engine, attempt, attempt.outcomeOf(ending));
    attempt.settling = true;
    sent = verdict;
    if (!(await engine.backend.settleIn(tx, verdict.settlement))) throw REFUSED;
    return verdict;
  };

  while (!began) {
    try {
      const verdict = await engine.transactions.run(work, commit === "always");
      attempt.closed = true;
      engine.leases.drop(attempt);
      engine.settler.announce(attempt, verdict);
    } catch (error) {
      if (hasCode(error, "OUTCOME_UNKNOWN")) attempt.unconfirmed = sent;
      attempt.settling = attempt.unconfirmed !== undefined;
      if (error === REFUSED) {
        const [stored] = await engine.backend.find([attempt.job.id], "brief");
        attempt.lose(engine.leases.lossOf(attempt, stored));
        throw attempt.abortReason;
      }
      // A long wait for a connection or a lock is not the job's fault.
      const waitOn = !began && hasCode(error, "STORE_BUSY");
      if (!waitOn && error !== DISCARD) throw error;
      if (waitOn && attempt.abortReason) throw attempt.abortReason;
    }
  }
  if (ending?.kind !== "failed") return ending?.result;
  attempt.storedError = ending.error;
  throw ending.error;
}
