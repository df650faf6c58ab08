// What Resque's dashboards show.
import { isRecord } from "../model/options.js";
import { type ResqueEntry, readFields, toText } from "./entry.js";
import type { Link } from "./link.js";
import { CHUNK } from "./script.js";

export interface ResqueStats {
  /** In all queues. Delayed jobs are not counted. */
  pending: number;
  processed: number;
  /** Ever, and not only those that are still listed. */
  failed: number;
  queues: number;
  workers: number;
}

export interface ResqueWorkerInfo {
  /** `host:pid:queues` */
  id: string;
  queues: string[];
  processed: number;
  failed: number;
  /** Undefined while it is idle. `runAt` is as the worker wrote it. */
  job: (Omit<ResqueEntry, "text"> & { queue: string; runAt: string }) | undefined;
}

/** @internal */
export async function readNames(link: Link, set: "queues" | "workers"): Promise<string[]> {
  const names = new Set<string>();
  let cursor = "0";
  do {
    const [next, found] = await link.read<[Buffer, Buffer[]]>("sscan", set, cursor, "count", CHUNK);
    for (const name of found) names.add(String(name));
    cursor = String(next);
  } while (cursor !== "0");
  return [...names].sort();
}

/** @internal */
export async function readStats(link: Link): Promise<ResqueStats> {
  const [queues, processed, failed, workers] = await Promise.all([
    readNames(link, "queues"),
    readCounter(link, "processed"),
    readCounter(link, "failed"),
    link.read<number>("scard", "workers"),
  ]);
  const sizes = await inChunks(queues, (queue) => link.read<number>("llen", `queue:${queue}`));
  return { pending: sizes.reduce((sum, size) => sum + size, 0), processed, failed, queues: queues.length, workers };
}

/** @internal */
export async function readWorkers(link: Link): Promise<ResqueWorkerInfo[]> {
  return inChunks(await readNames(link, "workers"), async (id) => {
    const parts = id.split(":");
    const queues = parts.splice(Math.min(2, parts.length - 1) || 1).join(":");
    // Ruby counts under the whole id, and node-resque under the id without its queues.
    const count = async (name: string): Promise<number> =>
      (await readCounter(link, `${name}:${id}`)) || readCounter(link, `${name}:${parts.join(":")}`);
    const [processed, failed, working] = await Promise.all([
      count("processed"),
      count("failed"),
      link.read<Buffer | null>("get", `worker:${id}`),
    ]);
    return {
      id,
      queues: queues ? queues.split(",") : [],
      processed,
      failed,
      job: working ? toJob(working) : undefined,
    };
  });
}

function toJob(working: Buffer): ResqueWorkerInfo["job"] {
  const { queue = "", run_at = "", payload } = readFields(toText(working));
  const { class: className, args } = isRecord(payload) ? payload : {};
  return {
    class: typeof className === "string" ? className : undefined,
    // node-resque writes an empty list as an object here.
    args: Array.isArray(args) ? args : [],
    queue: String(queue),
    runAt: String(run_at),
  };
}

async function readCounter(link: Link, name: string): Promise<number> {
  return Number(String((await link.read<Buffer | null>("get", `stat:${name}`)) ?? 0));
}

async function inChunks<Result>(names: string[], read: (name: string) => Promise<Result>): Promise<Result[]> {
  const results: Result[] = [];
  for (let start = 0; start < names.length; start += CHUNK) {
    results.push(...(await Promise.all(names.slice(start, start + CHUNK).map(read))));
  }
  return results;
}
