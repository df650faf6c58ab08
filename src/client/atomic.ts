import type { Engine } from "../engine/engine.js";
import type { Held } from "../engine/held.js";
import { destinationOf } from "../engine/intake.js";
import { judge, type Outcome } from "../engine/outcome.js";
import { AftercommitError } from "../model/errors.js";
import type { Transaction } from "../model/job.js";
import { JOB_OPTIONS } from "../model/job-options.js";
import { checkOptions, invalidOption, isRecord } from "../model/options.js";
import type { QueueArgument } from "../model/queue.js";
import type { TopicArgument } from "../model/topic.js";
import type { NewJob } from "../store/store.js";
import { type BulkJob, naming, type Producer } from "./producer.js";
import type { Publisher } from "./publisher.js";
import { type NackOptions, type Receipts, toFailure, voidReceipt } from "./receipts.js";

/** `ack` and `nack` take a delivery's receipt. */
export type Step =
  | ({ enqueue: QueueArgument } & BulkJob)
  | ({ publish: TopicArgument } & BulkJob)
  | { ack: string }
  | ({ nack: string } & NackOptions);

interface Ending {
  held: Held;
  outcome: Outcome;
}

const FIELDS = ["payload", ...JOB_OPTIONS.filter((name) => name !== "after" && name !== "ifParentFails")];
const SAFE_LEASE = 60_000;

/** Stores new jobs and the outcomes of deliveries, all or none. */
export class Atomic {
  readonly #engine: Engine;
  readonly #producer: Producer;
  readonly #publisher: Publisher;
  readonly #receipts: Receipts;

  constructor(engine: Engine, producer: Producer, publisher: Publisher, receipts: Receipts) {
    this.#engine = engine;
    this.#producer = producer;
    this.#publisher = publisher;
    this.#receipts = receipts;
  }

  async run(steps: readonly Step[]): Promise<void> {
    if (!Array.isArray(steps)) throw invalidOption("steps", "a list", steps);
    this.#engine.transactions.assertOutside("atomically");
    const parts = await Promise.all(
      steps.map(async (step, at) =>
        naming(
          () => `steps[${at}]`,
          () => this.#prepare(step),
        ),
      ),
    );
    const jobs = parts.filter((part) => Array.isArray(part)).flat();
    const endings = parts.filter((part): part is Ending => !Array.isArray(part));
    if (new Set(endings.map(({ held }) => held.job.id)).size < endings.length)
      throw invalidOption("steps", "without two outcomes for one job", steps);
    if (endings.length === 0) return void (await this.#store(jobs, undefined));
    const hasDedup = jobs.some((job) => job.dedup);
    if (endings.length === 1 && !hasDedup) await this.#settleOne(endings[0]!, jobs);
    else if (this.#engine.backend.hasTransactions) await this.#inTransaction(endings, jobs);
    else if (!hasDedup) await this.#inOneWrite(endings, jobs);
    else throw invalidOption("dedup", "left out beside an ack or a nack, on a store without transactions", steps);
    for (const { held } of endings) this.#receipts.letGo(held);
  }

  async #prepare(step: Step): Promise<NewJob[] | Ending> {
    if (!isRecord(step as unknown)) throw invalidOption("options", "an object", step, "A step");
    if ("ack" in step) {
      checkOptions(step, ["ack"], "a step");
      return { held: await this.#receipts.redeem(step.ack), outcome: { kind: "done", result: undefined } };
    }
    if ("nack" in step) {
      const { nack, ...options } = step;
      return { outcome: toFailure(options), held: await this.#receipts.redeem(nack) };
    }
    checkOptions(step, ["publish" in step ? "publish" : "enqueue", ...FIELDS], "a step");
    const { publish, enqueue, ...entry } = step as BulkJob & { publish?: TopicArgument; enqueue?: QueueArgument };
    if (publish !== undefined) return this.#publisher.prepare(publish, entry);
    return [await this.#engine.intake.prepare(destinationOf(enqueue), entry.payload, entry)];
  }

  #store(jobs: NewJob[], tx: Transaction | undefined): Promise<unknown> {
    return this.#producer.send({ destination: jobs[0]?.queue ?? "", count: jobs.length, tx, prepare: () => jobs });
  }

  /** The jobs ride on the outcome, which shares its write with others. */
  async #settleOne({ held, outcome }: Ending, jobs: NewJob[]): Promise<void> {
    if (!(await this.#engine.settler.settle(held, outcome, jobs))) throw voidReceipt(held.job.id);
  }

  async #inTransaction(endings: Ending[], jobs: NewJob[]): Promise<void> {
    const { backend, settler, transactions } = this.#engine;
    const verdicts = endings.map(({ held, outcome }) => judge(this.#engine, held, outcome));
    const settlements = verdicts.map(({ settlement }) => settlement);
    await transactions.run(async (tx) => {
      await this.#store(jobs, tx);
      if (!(await backend.settleIn(tx, settlements))) throw someAreVoid();
    });
    endings.forEach(({ held }, at) => void settler.announce(held, verdicts[at]!));
  }

  /** Such a write passes over a job that is no longer held. So the leases are first made too long to end before it. */
  async #inOneWrite(endings: Ending[], jobs: NewJob[]): Promise<void> {
    const { backend, settler } = this.#engine;
    const renewal = { lease: SAFE_LEASE, started: true, progress: null, steps: null };
    const renewed = await backend.renew(
      endings.map(({ held: { job } }) => ({ ...renewal, id: job.id, claim: job.claim })),
    );
    if (renewed.length < endings.length) throw someAreVoid();
    const verdicts = endings.map(({ held, outcome }, at) => judge(this.#engine, held, outcome, at === 0 ? jobs : []));
    const refused = await backend.settle(verdicts.map(({ settlement }) => settlement));
    endings.forEach(({ held }, at) => void (refused.includes(held.job.id) || settler.announce(held, verdicts[at]!)));
    if (refused.length > 0) {
      const message = `Job ${refused[0]} was cancelled during the write, so only some of the steps were stored.`;
      throw new AftercommitError("OUTCOME_UNKNOWN", message);
    }
  }
}

function someAreVoid(): AftercommitError {
  const message = "One of the deliveries was settled or cancelled, or its lease ended. Nothing was written.";
  return new AftercommitError("LEASE_LOST", message);
}
