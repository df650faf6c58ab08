import { decodeHeaders, encodeValue } from "../model/codec.js";
import { AftercommitError } from "../model/errors.js";
import type { Job, JobTransactionOptions, Transaction } from "../model/job.js";
import { type Duration, formatDuration, parseDuration } from "../model/time.js";
import type { Attempt } from "./attempt.js";
import { jobTransaction } from "./job-transaction.js";

/** What a handler gets. Its methods are bound, so a handler can destructure it. */
export class RunningJob implements Job {
  readonly id: string;
  readonly queue: string;
  readonly payload: unknown;
  readonly attempt: number;
  readonly tenant: string | undefined;
  readonly headers: Record<string, string>;
  readonly #attempt: Attempt;

  constructor(attempt: Attempt, payload: unknown) {
    const { job, queue } = attempt;
    this.id = job.id;
    this.queue = queue.name;
    this.payload = payload;
    this.attempt = job.attempts + 1;
    this.tenant = job.tenant ?? undefined;
    this.headers = decodeHeaders(job.headers);
    this.#attempt = attempt;
  }

  get signal(): AbortSignal {
    return this.#attempt.signal;
  }

  transaction = <Result>(
    run: (tx: Transaction) => Result,
    options: JobTransactionOptions = {},
  ): Promise<Awaited<Result>> => jobTransaction(this.#attempt, run, options);

  progress = (value?: unknown): Promise<void> => {
    const attempt = this.#attempt;
    const { leases, transactions, maxPayloadBytes } = attempt.engine;
    attempt.resetInactivity();
    if (value === undefined || !attempt.isRunning || attempt.closed) return Promise.resolve();
    attempt.progress = encodeValue(value, "progress", maxPayloadBytes);
    // The next renewal carries it. Waiting here would be waiting for the caller's own transaction.
    return transactions.isInside() ? Promise.resolve() : leases.renew([attempt]).then(() => {});
  };

  snooze = (delay: Duration): never => {
    const ms = parseDuration(delay, "delay");
    this.#attempt.snoozedFor = ms;
    throw new AftercommitError(
      "JOB_SNOOZED",
      `The job snoozes for ${formatDuration(ms)}. Let this error escape the handler.`,
    );
  };
}
