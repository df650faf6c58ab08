import { judge, type Outcome, type Verdict } from "../engine/outcome.js";
import { AftercommitError, hasCode } from "../model/errors.js";
import type { JobTransactionOptions, Transaction } from "../model/job.js";
import { checkChoice, checkFunction, checkOptions } from "../model/options.js";
import type { Attempt } from "./attempt.js";

type Commit = NonNullable<JobTransactionOptions["commit"]>;
type Ending = Extract<Outcome, { kind: "done" | "failed" }>;

/** The jobs whose outcomes commit with a transaction: one, or a batch. They are aborted together. */
export interface Subject {
  attempts: Attempt[];
  outcomeOf(attempt: Attempt, ending: Ending): Outcome;
  /** Nothing was committed. */
  onFailure?(): void;
}

// Thrown through the store's transaction to roll it back.
const DISCARD = Symbol("discard");
const REFUSED = Symbol("refused");

export function jobTransaction<Result>(
  subject: Subject,
  run: (tx: Transaction) => Result,
  options: JobTransactionOptions,
): Promise<Awaited<Result>> {
  let commit: Commit;
  try {
    checkFunction(run, "fn");
    checkOptions(options, ["commit"], "job.transaction");
    commit = checkChoice(options.commit ?? "success", "commit", ["success", "always", "never"]);
    subject.attempts.forEach(assertUsable);
  } catch (error) {
    subject.onFailure?.();
    return Promise.reject(error);
  }
  let abort: ((reason: unknown) => void) | undefined;
  const untilAborted = (tx: Transaction): Promise<unknown> =>
    new Promise((resolve, reject) => {
      abort = reject;
      Promise.resolve(run(tx)).then(resolve, reject);
    });
  const ended = transact(subject, untilAborted, commit).finally(() => {
    for (const attempt of subject.attempts) attempt.transaction = undefined;
  });
  for (const attempt of subject.attempts) attempt.transaction = { ended, abort: (reason) => abort?.(reason) };
  return ended as Promise<Awaited<Result>>;
}

function assertUsable(attempt: Attempt): void {
  attempt.stepper?.assertOutside("job.transaction", "It ends the whole job. Use client.transaction there.");
  attempt.assertUnsettled("Put all of its writes in one job.transaction, and await it.");
  if (attempt.transaction) {
    throw new AftercommitError("INVALID_TRANSACTION", "job.transaction is already open. Pass its tx down instead.");
  }
}

async function transact(
  subject: Subject,
  run: (tx: Transaction) => Promise<unknown>,
  commit: Commit,
): Promise<unknown> {
  const { attempts } = subject;
  const first = attempts[0]!;
  const { engine } = first;
  let began = false;
  let sent: Verdict[] = [];
  let ending = undefined as Ending | undefined;

  const work = async (tx: Transaction): Promise<void> => {
    began = true;
    if (first.abortReason) throw first.abortReason;
    try {
      ending = { kind: "done", result: await run(tx) };
      for (const { handingOver } of attempts) if (handingOver) await handingOver;
      // A caught snooze still runs the job again, and would repeat the writes.
      if (first.snooze) throw first.snooze.error;
    } catch (error) {
      if (commit !== "always") throw error;
      ending = { kind: "failed", error };
    }
    if (first.abortReason) throw first.abortReason;
    if (commit === "never") throw DISCARD;
    sent = attempts.map((attempt) => judge(engine, attempt, subject.outcomeOf(attempt, ending!)));
    for (const attempt of attempts) attempt.settling = true;
    const settlements = sent.map((verdict) => verdict.settlement);
    if (!(await engine.backend.settleIn(tx, settlements))) throw REFUSED;
  };

  while (!began) {
    try {
      await engine.transactions.runForJob(work, commit === "always");
      attempts.forEach((attempt, index) => {
        attempt.closed = true;
        engine.leases.drop(attempt);
        engine.settler.announce(attempt, sent[index]!);
      });
    } catch (error) {
      attempts.forEach((attempt, index) => {
        if (hasCode(error, "OUTCOME_UNKNOWN")) attempt.unconfirmed = sent[index];
        attempt.settling = attempt.unconfirmed !== undefined;
      });
      // A long wait for a connection or a lock is not the job's fault.
      const waitOn = !began && hasCode(error, "STORE_BUSY");
      if (error === DISCARD || (waitOn && !first.abortReason)) continue;
      subject.onFailure?.();
      if (error === REFUSED) throw await lossAmong(attempts);
      throw waitOn ? first.abortReason : error;
    }
  }
  if (ending?.kind !== "failed") return ending?.result;
  for (const attempt of attempts) attempt.storedError = ending.error;
  throw ending.error;
}

/** Finds the jobs that were taken away, and gives the reason with which all were aborted. */
async function lossAmong(attempts: Attempt[]): Promise<unknown> {
  const { backend, leases } = attempts[0]!.engine;
  const found = await backend.find(
    attempts.map(({ job }) => job.id),
    "brief",
  );
  const stored = new Map(found.map((job) => [job.id, job]));
  for (const attempt of attempts) {
    const job = stored.get(attempt.job.id);
    if (job?.claim !== attempt.job.claim || job.state !== "running") attempt.lose(leases.lossOf(attempt, job));
  }
  return attempts[0]!.abortReason;
}
