import { destinationOf } from "../engine/intake.js";
import { readParents } from "../engine/resolver.js";
import { decodeHeaders, spellingIn } from "../model/codec.js";
import { AftercommitError } from "../model/errors.js";
import type { Job } from "../model/job.js";
import { contextOf, type JobContext, NO_CONTEXT } from "../model/job-context.js";
import { FOLLOW_UP_OPTIONS, type FollowUpOptions } from "../model/job-options.js";
import { checkOptions } from "../model/options.js";
import { parseDuration } from "../model/time.js";
import { TOPIC_HEADER } from "../model/topic.js";
import type { Attempt } from "./attempt.js";
import { jobTransaction, type Subject } from "./job-transaction.js";
import { paginate } from "./paginate.js";
import { Steps } from "./steps.js";

/** What a handler gets. Its methods are made on demand, and bound, so a handler can destructure it. */
export class RunningJob implements Job {
  readonly id: string;
  readonly queue: string;
  readonly payload: unknown;
  readonly attempt: number;
  readonly tenant: string | undefined;
  readonly orderKey: string | undefined;
  readonly headers: Record<string, string>;
  readonly topic: string | undefined;
  readonly context: JobContext;
  readonly #attempt: Attempt;

  constructor(attempt: Attempt, payload: unknown) {
    const { job, queue } = attempt;
    this.id = job.id;
    this.queue = queue.name;
    this.payload = payload;
    this.attempt = job.attempts + 1;
    this.tenant = job.tenant ?? undefined;
    this.orderKey = job.orderKey ?? undefined;
    this.headers = decodeHeaders(job.headers);
    this.topic = this.headers[TOPIC_HEADER];
    this.context = job.headers === null && job.tenant === null ? NO_CONTEXT : contextOf(this.tenant, this.headers);
    this.#attempt = attempt;
  }

  get jsonText(): string | undefined {
    const { engine, job } = this.#attempt;
    return spellingIn(engine.values.open(job.payload));
  }

  get signal(): AbortSignal {
    return this.#attempt.signal;
  }

  get transaction(): Job["transaction"] {
    const subject: Subject = { attempts: [this.#attempt], outcomeOf: (attempt, ending) => attempt.outcomeOf(ending) };
    return (run, options = {}) => jobTransaction(subject, run, options);
  }

  get progress(): Job["progress"] {
    return (value) => progress(this.#attempt, value);
  }

  get snooze(): Job["snooze"] {
    return (delay) => this.#attempt.snoozeFor(parseDuration(delay, "delay"));
  }

  get step(): Job["step"] {
    return (name, run) => this.#steps().run(name, run) as never;
  }

  get sleep(): Job["sleep"] {
    return (name, delay) => this.#steps().sleep(name, delay);
  }

  get parents(): Job["parents"] {
    return () => readParents(this.#attempt.engine, this.id);
  }

  get handOver(): Job["handOver"] {
    return (queue, payload, options = {}) => {
      const attempt = this.#attempt;
      const handing = handOver(attempt, queue, payload, options);
      // One that is refused fails the attempt even if nobody awaits it. After the outcome, only its caller can be told.
      if (attempt.closed || attempt.settling || !attempt.isRunning) return handing;
      attempt.handingOver = Promise.all([attempt.handingOver, handing]);
      attempt.handingOver.catch(() => {});
      return handing;
    };
  }

  get paginate(): Job["paginate"] {
    return (read) => paginate(this.#attempt, read as never);
  }

  #steps(): Steps {
    this.#attempt.stepper ??= new Steps(this.#attempt);
    return this.#attempt.stepper;
  }
}

function progress(attempt: Attempt, value: unknown): Promise<void> {
  const { leases, transactions, values } = attempt.engine;
  attempt.resetInactivity();
  if (value === undefined || !attempt.isRunning || attempt.closed) return Promise.resolve();
  attempt.progress = values.encode(value, "progress", attempt.queue.name);
  // A later write carries it. Waiting here would be waiting for the caller's own transaction.
  return transactions.isInside() ? Promise.resolve() : leases.renew([attempt]).then(() => {});
}

async function handOver(attempt: Attempt, queue: unknown, payload: unknown, options: FollowUpOptions): Promise<void> {
  attempt.stepper?.assertOutside("job.handOver", "A later attempt would skip it. Call it after the step.");
  checkOptions(options, FOLLOW_UP_OPTIONS, "job.handOver");
  const prepared = attempt.engine.intake.prepare(destinationOf(queue), payload, options);
  const job = prepared instanceof Promise ? await prepared : prepared;
  const advice = "Hand over before its job.transaction ends.";
  attempt.assertUnsettled(advice);
  if (attempt.settling)
    throw new AftercommitError("TRANSACTION_FINISHED", `Job ${attempt.job.id} is being settled. ${advice}`);
  attempt.handedOver ??= [];
  attempt.handedOver.push(job);
}
