import type { Call } from "../async/batcher.js";
import { Batchers } from "../async/batchers.js";
import { Cooldown } from "../async/cooldown.js";
import type { AttemptError } from "../model/job.js";
import { describe } from "../model/options.js";
import { hintFor } from "../store/hints.js";
import type { NewJob, Settlement } from "../store/store.js";
import type { Catalog } from "./catalog.js";
import type { Context } from "./context.js";
import { fieldsOf, type Held } from "./held.js";
import { judge, type Outcome, type Verdict } from "./outcome.js";
import type { Scheduler } from "./scheduler.js";

const BATCH_JOBS = 2000;
const BATCH_BYTES = 4 * 1024 * 1024;

function weigh({ result, errors, progress, steps, followUps }: Settlement): number {
  const bytes = (result?.length ?? 0) + (errors?.length ?? 0) + (progress?.length ?? 0) + (steps?.length ?? 0);
  const own = 1 / BATCH_JOBS + bytes / BATCH_BYTES;
  return followUps?.reduce((sum, job) => sum + 1 / BATCH_JOBS + job.payload.length / BATCH_BYTES, own) ?? own;
}

/** Stores outcomes in batches, and then tells of them. */
export class Settler {
  readonly #context: Context;
  readonly #catalog: Catalog;
  readonly #scheduler: Scheduler;
  readonly #batcher: Batchers<Settlement, boolean>;
  readonly #warnings = new Cooldown();

  constructor(context: Context, catalog: Catalog, scheduler: Scheduler) {
    this.#context = context;
    this.#catalog = catalog;
    this.#scheduler = scheduler;
    const { partitions } = context.backend;
    this.#batcher = new Batchers(partitions && (({ id }) => partitions.ofJob(id)), {
      key: (settlement) => settlement.id,
      weigh,
      async write(settlements) {
        const refused = new Set(await context.backend.settle(settlements));
        return settlements.map((settlement) => refused.size === 0 || !refused.has(settlement.id));
      },
    });
  }

  /** False if the job is no longer held under its claim. */
  async settle(held: Held, outcome: Outcome, jobs?: NewJob[]): Promise<boolean> {
    const verdict = judge(this.#context, held, outcome, jobs);
    const accepted = await this.#batcher.add(verdict.settlement);
    if (accepted) this.announce(held, verdict);
    return accepted;
  }

  /** The caller announces what the store accepts. */
  submit(call: Call<Settlement, boolean>): void {
    this.#batcher.submit(call);
  }

  announce(held: Held, { outcome, settlement: { state, delay, result, blocksKey }, error }: Verdict): void {
    const { events, backend, values, observer } = this.#context;
    if (observer?.isOn) observer.settled(held.queue.name, state === "dead" ? state : error ? "failed" : outcome.kind);
    if (state === "ready" || state === "scheduled") hintFor(held.queue.name, delay).forEach(backend.signal);
    if (this.#catalog.latest(held.queue).limitsConcurrency) backend.signal({ kind: "ready", queue: held.queue.name });
    if (state === "done") this.#scheduler.noteDone(held);
    // The result is given as it is stored, so that this process and every other get the same one.
    if (outcome.kind === "done")
      events.emit("done", () => ({ job: fieldsOf(held), result: values.read(result) }), held);
    else if (state === "dead") this.#mourn(held, error!, blocksKey);
    else if (error) this.#tellOfFailure(held, error, delay);
    else if (outcome.kind === "snoozed") events.emit("snoozed", () => ({ job: fieldsOf(held), delay }), held);
    else events.emit("released", () => ({ job: fieldsOf(held) }), held);
  }

  idle(): Promise<void> {
    return this.#batcher.idle();
  }

  /** A handler that always throws would otherwise be silent until its first job dies, hours later. */
  #tellOfFailure(held: Held, error: AttemptError, delay: number): void {
    const { events, logger } = this.#context;
    const { name } = held.queue;
    if (held.hasHandler && !events.isHeard("failed") && this.#warnings.allows(name)) {
      const details = { queue: name, id: held.job.id, error };
      logger.warn(`Job ${held.job.id} of ${name} failed, and will run again: ${error.message}`, details);
    }
    events.emit("failed", () => ({ job: fieldsOf(held), error, delay }), held);
  }

  #mourn(held: Held, error: AttemptError, blocksKey: boolean): void {
    const { events, logger, pending } = this.#context;
    const { name, definition } = held.queue;
    const blocking = blocksKey
      ? `, and blocks the order key ${describe(held.job.orderKey)} until it is retried or skipped`
      : "";
    logger.warn(`Job ${held.job.id} of ${name} is dead${blocking}: ${error.message}`, {
      queue: name,
      id: held.job.id,
      error,
    });
    events.emit("dead", () => ({ job: fieldsOf(held), error }), held);
    const onDead = definition?.onDead;
    if (!onDead) return;
    const job = fieldsOf(held);
    pending.add(events.call(`onDead of ${name}`, job.context, () => onDead(job, error), held));
  }
}
