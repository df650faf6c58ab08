import type { ProcessRecord } from "../engine/presence.js";
import { AftercommitError } from "../model/errors.js";
import { checkFunction, checkOptions } from "../model/options.js";
import { whenKeysAreFree } from "../store/busy-keys.js";
import type { Backend } from "../store/store.js";
import type { Channel } from "./channel.js";
import { END_OPTIONS, type Ends, openEnds } from "./ends.js";
import { copyRecords, copySubscriptions, parkSchedules, resumeSchedules } from "./records.js";

export interface MoveOptions extends Ends {
  /** Called after each batch, with the number of jobs so far. */
  onProgress?(jobs: number): void;
}

/** How many of each this call added to the target. */
export interface MoveReport {
  jobs: number;
  queues: number;
  schedules: number;
  subscriptions: number;
  tenants: number;
  /** The jobs that are still in the source, as when a consumer holds them or a producer has just added them. */
  left: number;
}

const BUSY_ADVICE = "It is in the target. Move again once it has ended.";

/** Moves one store's jobs, schedules and settings to another. If it is interrupted, call it again. */
export async function move(options: MoveOptions): Promise<MoveReport> {
  checkOptions(options, [...END_OPTIONS, "onProgress"], "move");
  const { onProgress = () => {} } = options;
  checkFunction(onProgress, "onProgress");
  const { channel, timeout, close } = await openEnds(options, { includes: () => true, takesFinished: true }, false);
  const { source, target } = channel;
  try {
    await assertNoWorkers(source);
    // Pauses and limits must hold before the first job arrives, and a schedule must see its earlier jobs.
    const queues = await copyRecords(source, target, "queue");
    await copyRecords(source, target, "topic");
    await copyRecords(source, target, "runbook");
    await copyRecords(source, target, "shelf");
    const tenants = await copyRecords(source, target, "tenant");
    const subscriptions = await copySubscriptions(source, target);
    await parkSchedules(source);
    const jobs = await moveJobs(channel, timeout, onProgress);
    await copyRecords(source, target, "cursor");
    const schedules = await resumeSchedules(source, target);
    return { jobs, queues, schedules, subscriptions, tenants, left: await countJobs(source) };
  } finally {
    await close();
  }
}

async function assertNoWorkers(source: Backend): Promise<void> {
  const [record] = await source.readRecords("process");
  if (!record) return;
  const { host, pid } = JSON.parse(record.value) as ProcessRecord;
  const message = `Process ${pid} on ${host} still works on the source. Stop its workers first. One that crashed is forgotten after 30 s.`;
  throw new AftercommitError("STORE_BUSY", message);
}

async function moveJobs(channel: Channel, timeout: number, onProgress: (jobs: number) => void): Promise<number> {
  let count = 0;
  // In a cluster this also delivers the jobs that are between shards.
  await channel.tidy();
  for (const queue of await channel.queues()) {
    for (let hasMore = true; hasMore; ) {
      const { moved, more } = await whenKeysAreFree(timeout, BUSY_ADVICE, () => channel.carry(queue));
      count += moved;
      hasMore = more;
      onProgress(count);
    }
  }
  await channel.tidy();
  return count;
}

async function countJobs(source: Backend): Promise<number> {
  let count = 0;
  for (const queue of await source.queueNames()) {
    for (const inState of Object.values(await source.stats(queue))) count += inState;
  }
  return count;
}
