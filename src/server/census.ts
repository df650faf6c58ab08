import { atMost } from "../async/timers.js";
import type { Activity, QueueSummary } from "../client/activity.js";
import type { Client } from "../client/client.js";
import { JOB_STATES, type JobState, type Stats } from "../model/job.js";
import type { Shared } from "./shared.js";
import { SlowLane } from "./slow-lane.js";

const QUICK = 1000;
const QUICK_SPAN = 200;
const THOROUGH = 1_000_000;
const FRESH_FOR = 1000;
const RECOUNT_AFTER = 2000;
const USELESS_AFTER = 600_000;
const MOST_KEPT = 10_000;
export const SPANS = 30;

export interface Figures extends QueueSummary {
  /** The states that may have more jobs than their counts say. */
  atLeast: JobState[];
}

export interface Span extends Activity {
  atLeast: boolean;
}

/** Counts for viewers. A request counts only so far, and the slow lane counts on for the requests that follow. */
export class Census {
  readonly #client: Client;
  readonly #shared: Shared;
  readonly #lane = new SlowLane();
  readonly #counted = new Map<string, { counts: Stats; at: number }>();
  /** A span that is over is read once. */
  readonly #spans = new Map<string, Span[]>();

  constructor(client: Client, shared: Shared) {
    this.#client = client;
    this.#shared = shared;
  }

  /** With `patience`, it waits that long for the slow lane. */
  async figures(queue: string, patience = 0): Promise<Figures> {
    const summary = await this.#shared.get(`summary ${queue}`, FRESH_FOR, () =>
      this.#client.queues.summary(queue, { upTo: QUICK }),
    );
    const cut = JOB_STATES.filter((state) => summary.counts[state] === QUICK);
    const age = (): number => performance.now() - (this.#counted.get(queue)?.at ?? -Infinity);
    if (cut.length === 0) this.#counted.delete(queue);
    else if (age() > RECOUNT_AFTER) {
      const counting = this.#lane.add(`count ${queue}`, async () => {
        const { counts } = await this.#client.queues.summary(queue, { upTo: THOROUGH });
        this.#counted.set(queue, { counts, at: performance.now() });
      });
      if (patience > 0) await atMost(patience, counting);
    }
    const known = age() < USELESS_AFTER ? this.#counted.get(queue)!.counts : undefined;
    const counts = { ...summary.counts };
    for (const state of cut) counts[state] = Math.max(QUICK, known?.[state] ?? 0);
    const atLeast = cut.filter((state) => (known?.[state] ?? 0) < QUICK || counts[state] === THOROUGH);
    return { ...summary, counts, atLeast };
  }

  async activity(queue: string, step: number): Promise<Span[]> {
    const key = `${step} ${queue}`;
    const spans = await this.#shared.get(`activity ${key}`, Math.min(step / 4, 10_000), async () => {
      const known = new Map(this.#spans.get(key)?.map((span) => [+span.at, span]));
      const read = (spans: number) => this.#client.queues.activity(queue, { step, spans, upTo: QUICK_SPAN });
      const latest = known.size > 0 ? await read(2) : [];
      for (const span of latest[0] && known.has(+latest[0].at) ? latest : await read(SPANS)) {
        if (!known.has(+span.at))
          known.set(+span.at, { ...span, atLeast: Math.max(span.done, span.dead) === QUICK_SPAN });
      }
      const spans = [...known.values()].sort((a, b) => +a.at - +b.at).slice(-SPANS);
      if (this.#spans.size >= MOST_KEPT) this.#spans.clear();
      this.#spans.set(key, spans);
      return spans;
    });
    for (const span of spans.filter(isCutShort).reverse()) {
      void this.#lane.add(`span ${+span.at} ${key}`, async () => {
        const [whole] = await this.#client.queues.activity(queue, {
          step,
          spans: 1,
          until: +span.at + step,
          upTo: THOROUGH,
        });
        Object.assign(span, whole, { atLeast: Math.max(whole!.done, whole!.dead) === THOROUGH });
      });
    }
    return spans;
  }

  stop(): Promise<void> {
    return this.#lane.stop();
  }
}

function isCutShort({ atLeast, done, dead }: Span): boolean {
  return atLeast && Math.max(done, dead) < THOROUGH;
}
