import { detached } from "../async/ambient.js";
import type { AttemptError, JobFields } from "../model/job.js";
import { type JobContext, NO_CONTEXT } from "../model/job-context.js";
import { checkChoice, checkFunction } from "../model/options.js";
import type { Context } from "./context.js";
import { type Held, loggable } from "./held.js";

/** What happened in this process. An outcome is told only after it is stored. */
export interface ClientEvents {
  started: { job: JobFields };
  done: { job: JobFields; result: unknown };
  /** The attempt failed, and the job runs again in `delay` ms. */
  failed: { job: JobFields; error: AttemptError; delay: number };
  dead: { job: JobFields; error: AttemptError };
  snoozed: { job: JobFields; delay: number };
  /** The job was handed back without spending an attempt. */
  released: { job: JobFields };
  /** The job was taken from this process, or cancelled. `error.code` says which. */
  lost: { job: JobFields; error: Error };
  /** `tenants.remove` has finished, in this process or another. */
  tenantRemoved: { tenant: string };
  /** Background work failed, and will be tried again. */
  error: { error: unknown };
}

export type EventName = keyof ClientEvents;
export type Listener<Name extends EventName> = (event: ClientEvents[Name]) => unknown;

const NAMES: readonly EventName[] = [
  "started",
  "done",
  "failed",
  "dead",
  "snoozed",
  "released",
  "lost",
  "tenantRemoved",
  "error",
];

export class Events {
  readonly #listeners = new Map(NAMES.map((name) => [name, new Set<Listener<never>>()]));
  readonly #context: Context;

  constructor(context: Context) {
    this.#context = context;
  }

  on<Name extends EventName>(name: Name, listener: Listener<Name>): () => void {
    const listeners = this.#listeners.get(checkChoice(name, "event", NAMES))!;
    checkFunction(listener, "listener");
    listeners.add(listener);
    return () => void listeners.delete(listener);
  }

  isHeard(name: EventName): boolean {
    return this.#listeners.get(name)!.size > 0;
  }

  /** The event is built only if someone listens. */
  emit<Name extends EventName>(name: Name, build: () => ClientEvents[Name], about?: Held): void {
    const listeners = this.#listeners.get(name) as Set<Listener<Name>>;
    if (listeners.size === 0) return;
    const event = build();
    const context = "job" in event ? event.job.context : NO_CONTEXT;
    for (const listener of [...listeners])
      void this.call(`A "${name}" listener`, context, () => listener(event), about);
  }

  /** Runs a user's callback. What it throws is logged, and goes no further. */
  async call(what: string, context: JobContext, callback: () => unknown, about?: Held): Promise<void> {
    try {
      await detached(context, callback, undefined);
    } catch (thrown) {
      const { message, error } = loggable(this.#context, about, thrown);
      this.#context.logger.error(`${what} threw: ${message}`, { error });
    }
  }
}
