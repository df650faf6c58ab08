import { compareIds } from "./layout.js";
import type { ClaimedJob, NewJob, OrderKey, Settlement } from "./store.js";

const STATEMENT_JOBS = 2000;
const STATEMENT_BYTES = 4 * 1024 * 1024;

/** No stored text is empty or holds a control character, so neither separator needs escaping. */
export const OUTER = "\x1e";
export const INNER = "\x1f";

/** The share of one write that a job takes. */
export function weigh(job: NewJob): number {
  const bytes = job.payload.length + (job.headers?.length ?? 0);
  return (1 + (job.parents?.jobs.length ?? 0) / 2) / STATEMENT_JOBS + bytes / STATEMENT_BYTES;
}

/** A chunk ends with the item that brings its weight to 1. */
export function toChunks<Item>(items: readonly Item[], weightOf: (item: Item) => number): Item[][] {
  const chunks: Item[][] = [];
  let weight = 1;
  for (const item of items) {
    if (weight >= 1) {
      chunks.push([]);
      weight = 0;
    }
    chunks.at(-1)!.push(item);
    weight += weightOf(item);
  }
  return chunks;
}

export function groupBy<Item, Key>(items: Iterable<Item>, keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

/** Puts claimed jobs in the order of `ids`, or else in that of a plain queue. */
export function inOrder(jobs: ClaimedJob[], ids: string[] | null): ClaimedJob[] {
  if (!ids) return jobs.sort((a, b) => b.priority - a.priority || compareIds(a.id, b.id));
  const byId = new Map(jobs.map((job) => [job.id, job]));
  return ids.map((id) => byId.get(id)!);
}

/** The names of the keys in each queue, without repeats. */
export function keysByQueue(keys: Iterable<OrderKey | null>): Map<string, Set<string>> {
  const byQueue = new Map<string, Set<string>>();
  for (const key of keys) {
    if (key) byQueue.set(key.queue, (byQueue.get(key.queue) ?? new Set<string>()).add(key.name));
  }
  return byQueue;
}

/** Groups the neighbours that are `alike`, so that what they share is sent and read once. */
export function toRuns<Item>(items: Item[], alike: (a: Item, b: Item) => boolean): [Item, ...Item[]][] {
  const runs: [Item, ...Item[]][] = [];
  for (const item of items) {
    const run = runs[runs.length - 1];
    if (run && alike(run[0], item)) run.push(item);
    else runs.push([item]);
  }
  return runs;
}

export function differOnlyInPayload(a: NewJob, b: NewJob): boolean {
  return (
    a.queue === b.queue &&
    a.priority === b.priority &&
    a.delay === b.delay &&
    a.runAt === b.runAt &&
    a.expiresIn === b.expiresIn &&
    a.expiresAt === b.expiresAt &&
    a.tenant === b.tenant &&
    a.headers === b.headers &&
    a.orderKey === b.orderKey &&
    a.cost === b.cost &&
    !(a.dedup ?? b.dedup)
  );
}

export function differOnlyInId(a: Settlement, b: Settlement): boolean {
  return (
    a.claim === b.claim &&
    a.state === b.state &&
    a.keep === b.keep &&
    a.delay === b.delay &&
    a.attempts === b.attempts &&
    a.crashes === b.crashes &&
    a.errors === b.errors &&
    a.progress === b.progress &&
    a.steps === b.steps &&
    a.result === b.result &&
    a.blocksKey === b.blocksKey &&
    a.refundAt === b.refundAt &&
    !(a.followUps ?? b.followUps)
  );
}
