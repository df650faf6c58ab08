// Figures for dashboards. Each reads a bounded number of jobs, however many the queue has.
import type { Engine } from "../engine/engine.js";
import { JOB_STATES, type Stats } from "../model/job.js";
import { checkInteger, checkOptions } from "../model/options.js";
import { type Duration, type Instant, parseDuration, parseInstant } from "../model/time.js";
import type { Backend, ListRequest } from "../store/store.js";

export interface SummaryOptions {
  /** Each count stops here. Default 1,000. */
  upTo?: number;
}

export interface QueueSummary {
  counts: Stats;
  /** How long the oldest ready job has been due, in milliseconds. Undefined if none is ready. */
  oldestReadyAge: number | undefined;
}

export interface ActivityOptions extends SummaryOptions {
  /** The length of a span. Each starts at a multiple of it. Default 1 minute. */
  step?: Duration;
  /** How many. Default 30, at most 200. */
  spans?: number;
  /** The last span ends at this time or before it. Default: a second ago, so that its jobs have committed. */
  until?: Instant;
}

/** The jobs that ended in one span of time, and are still kept. */
export interface Activity {
  at: Date;
  done: number;
  dead: number;
  /** From due to started, in milliseconds, over the last 20 that were done. */
  wait: { median: number; longest: number } | undefined;
}

const EVERYWHERE = { from: Number.MIN_SAFE_INTEGER, to: Number.MAX_SAFE_INTEGER };
const LAST_ID = "9".repeat(18);
const PRIORITIES_READ = 20;
const READY_SAMPLE = 100;
const WAIT_SAMPLE = 20;

const parseUpTo = ({ upTo = 1000 }: SummaryOptions): number => checkInteger(upTo, "upTo", 1);

export async function summarize({ backend }: Engine, queue: string, options: SummaryOptions): Promise<QueueSummary> {
  checkOptions(options, ["upTo"], "summary");
  const stretches = JOB_STATES.map((state) => ({ state, ...EVERYWHERE }));
  const numbers = await backend.count(queue, stretches, parseUpTo(options));
  const counts = Object.fromEntries(JOB_STATES.map((state, at) => [state, numbers[at]])) as Stats;
  const dueAt = counts.ready > 0 ? await earliestDue(backend, queue) : Infinity;
  return { counts, oldestReadyAge: dueAt === Infinity ? undefined : Math.max(0, (await backend.now()) - dueAt) };
}

/** No index is in the order of due times, so it looks among the first jobs of each priority. */
async function earliestDue(backend: Backend, queue: string): Promise<number> {
  let earliest = Infinity;
  let after: ListRequest["after"];
  for (let reads = 0; reads < PRIORITIES_READ; reads++) {
    const jobs = await backend.list({ queue, state: "ready", after, limit: READY_SAMPLE, detail: "brief" });
    earliest = Math.min(earliest, ...jobs.map((job) => job.runAt));
    if (jobs.length < READY_SAMPLE) break;
    after = { position: jobs.at(-1)!.position, id: LAST_ID };
  }
  return earliest;
}

export async function activityOf({ backend }: Engine, queue: string, options: ActivityOptions): Promise<Activity[]> {
  checkOptions(options, ["step", "spans", "until", "upTo"], "activity");
  const step = parseDuration(options.step ?? "1m", "step", 1);
  const length = checkInteger(options.spans ?? 30, "spans", 1, 200);
  const until = options.until === undefined ? (await backend.now()) - 1000 : parseInstant(options.until, "until");
  const starts = Array.from({ length }, (_, at) => (Math.floor(until / step) - length + at) * step);
  const stretches = starts.flatMap((from) =>
    (["done", "dead"] as const).map((state) => ({ state, from, to: from + step })),
  );
  const counts = await backend.count(queue, stretches, parseUpTo(options));
  const spans: Activity[] = [];
  for (const [at, from] of starts.entries()) {
    const [done = 0, dead = 0] = counts.slice(at * 2);
    const wait = done > 0 ? await waitBefore(backend, queue, from + step, Math.min(done, WAIT_SAMPLE)) : undefined;
    spans.push({ at: new Date(from), done, dead, wait });
  }
  return spans;
}

async function waitBefore(backend: Backend, queue: string, end: number, limit: number): Promise<Activity["wait"]> {
  const after = { position: String(end), id: "0" };
  const jobs = await backend.list({ queue, state: "done", after, limit, detail: "brief" });
  const waits = jobs.map(({ runAt, startedAt }) => Math.max(0, (startedAt ?? runAt) - runAt)).sort((a, b) => a - b);
  return waits.length === 0 ? undefined : { median: waits[(waits.length - 1) >> 1]!, longest: waits.at(-1)! };
}
