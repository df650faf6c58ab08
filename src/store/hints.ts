import type { Finding, Hint, NewJob, WakeupState } from "./store.js";

// Polling finds a job that is due later than this well before its time.
export const WORTH_A_HINT = 5000;

/** What to tell workers of a job that is due in `delay` ms. */
export function hintFor(queue: string, delay: number): Hint[] {
  return delay < WORTH_A_HINT ? [{ kind: delay > 0 ? "scheduled" : "ready", queue }] : [];
}

/** For queues in which jobs may have become ready, or due for a sweep. */
export function hintsOfChange(queues: Iterable<string>): Hint[] {
  return [...queues].flatMap((queue) => (["ready", "scheduled"] as const).map((kind) => ({ kind, queue })));
}

export function hintsFor(jobs: NewJob[]): Hint[] {
  const hints = new HintSet();
  let last: NewJob | undefined;
  for (const job of jobs) {
    if (job.dedup?.mode === "throttle") hints.add({ kind: "scheduled", queue: job.queue });
    if (job.parents) hints.add({ kind: "parent" });
    if (job.queue === last?.queue && job.delay === last.delay && job.runAt === last.runAt) continue;
    // Only the store's clock can say how far off a `runAt` is.
    hints.add(...hintFor(job.queue, job.runAt === null ? (job.delay ?? 0) : 1));
    last = job;
  }
  return hints.take();
}

export function wakeupsOff(reason: string): string {
  return `Wake-ups are off (${reason}). Jobs are found by polling, up to a second later.`;
}

export function wakeupFinding(state: WakeupState, reasons: { on: string; degraded: string }): Finding {
  const reason = { ...reasons, off: "Turned off." }[state];
  const message = state === "on" ? reason : `${reason} Workers poll once a second.`;
  return { check: "wake-ups", status: state === "degraded" ? "warning" : "ok", message };
}

/** Hints without repeats. */
export class HintSet {
  readonly #hints = new Map<string, Hint>();

  get size(): number {
    return this.#hints.size;
  }

  add(...hints: Hint[]): void {
    for (const hint of hints) this.#hints.set("queue" in hint ? `${hint.kind} ${hint.queue}` : hint.kind, hint);
  }

  /** Empties the set. */
  take(): Hint[] {
    const hints = [...this.#hints.values()];
    this.#hints.clear();
    return hints;
  }
}
