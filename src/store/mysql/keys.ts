// A job that is let go on is marked `AHEAD`, since one with a lower id may still be in an open transaction.
import { keysByQueue } from "../batches.js";
import { hintFor } from "../hints.js";
import { AHEAD, AWAITING, IN_LINE, STATE } from "../layout.js";
import { toKeyStatus } from "../sql-rows.js";
import type { KeyStatus, OrderKey } from "../store.js";
import type { Database } from "./database.js";
import type { Names } from "./names.js";
import { endOfQueue, inQueue } from "./shelves.js";
import { deleteById, idList, idsIn, literal, rowsById, SKIP_LOCKED, tuple } from "./sql.js";
import type { Step } from "./step.js";
import { walk } from "./walk.js";

const NOTES_AT_ONCE = 1000;

/** Held until the commit. Whoever holds it waits for no job's row, so it is taken last. */
export function lockQueue(step: Step, queue: string): void {
  step.defer(`insert into ${step.names.turn} (queue) values (${literal(queue)}) on duplicate key update queue = queue`);
}

export function lineOf(names: Names, queue: string, key: string): string {
  return `from ${names.jobBy("job_key")} where line_key = ${inQueue(queue, key)}`;
}

/** For a job that nothing else holds back. `runAt` and `priority` are SQL. */
export function unblocked(now: string | number, runAt = "run_at", priority = "priority"): string {
  return `state = if(${runAt} > ${now}, ${STATE.scheduled}, ${STATE.ready}), position = if(${runAt} > ${now}, ${runAt}, -(${priority}))`;
}

/** Leaves the keys to the first claim after the commit. */
function noteKeys(step: Step, queue: string, keys: Iterable<string>): void {
  const rows = [...keys].map((key) => tuple(queue, key));
  if (rows.length > 0) step.defer(`insert into ${step.names.keyNote} (queue, order_key) values ${rows}`);
}

/** Lets the first job of each key go on, if it is blocked. With `isRejoined`, an older job has joined the line again. */
export async function admit(step: Step, changed: (OrderKey | null)[], isRejoined = false): Promise<void> {
  const byQueue = [...keysByQueue(changed)].sort(([a], [b]) => (a < b ? -1 : 1));
  // A transaction that replaces a waiting job holds its row. That wait must come before any queue's lock.
  for (const [queue, keys] of isRejoined ? byQueue : []) {
    const waiting = idsIn(await step.one(waitingAhead(step.names, queue, [...keys])));
    step.defer(`select id from ${rowsById(step.names.job, waiting)} for update`);
  }
  for (const [queue, keys] of byQueue) {
    if (!step.isOwn) {
      noteKeys(step, queue, keys);
      step.hints.add({ kind: "ready", queue });
      continue;
    }
    lockQueue(step, queue);
    if (isRejoined) await makeWay(step, queue, [...keys]);
    noteKeys(step, queue, await admitHeads(step, queue, [...keys]));
  }
}

/** Gives whether more notes may be left. The caller holds the queue's lock. */
export async function admitNoted(step: Step, queue: string): Promise<boolean> {
  const { keyNote } = step.names;
  const notes = await step.one(
    `select id, order_key from ${keyNote} where queue = ${literal(queue)} order by id limit ${NOTES_AT_ONCE}`,
  );
  const locked = new Set(await admitHeads(step, queue, [...new Set(notes.map((note) => note.order_key as string))]));
  const done = idsIn(notes.filter((note) => !locked.has(note.order_key as string)));
  if (done.length === 0) return false;
  step.defer(deleteById(keyNote, done));
  return notes.length === NOTES_AT_ONCE;
}

/** Gives the keys whose first job another transaction has locked. */
async function admitHeads(step: Step, queue: string, keys: string[]): Promise<string[]> {
  const { names, db } = step;
  const isFree = `state = ${STATE.blocked} and position <> ${AWAITING}`;
  const selects = keys.map(
    (key) => `select id, ${isFree} as is_free ${lineOf(names, queue, key)} order by line, id limit 1`,
  );
  const heads = new Map<string, string>();
  for (const [at, [head]] of (await step.all(selects)).entries())
    if (head?.is_free) heads.set(String(head.id), keys[at]!);
  if (heads.size === 0) return [];
  const locked = await step.one(
    `select id, run_at - ${db.now()} as delay from ${names.jobBy("primary")}
    where id in ${idList(heads.keys())} and ${isFree} ${SKIP_LOCKED}`,
  );
  const ids = idList(idsIn(locked));
  step.defer(`update ${names.jobBy("primary")} set line = ${AHEAD}, ${unblocked(db.now())} where id in ${ids}`);
  for (const { id, delay } of locked) {
    step.hints.add(...hintFor(queue, Number(delay)));
    heads.delete(String(id));
  }
  return [...heads.values()];
}

function waitingAhead(names: Names, queue: string, keys: string[]): string {
  return `select id from ${names.jobBy("job_key")} where line_key in (${keys.map((key) => inQueue(queue, key))})
    and line = ${AHEAD} and state < ${STATE.running}`;
}

/** Only a job that runs stays ahead. */
async function makeWay(step: Step, queue: string, keys: string[]): Promise<void> {
  const { names } = step;
  const waiting = await step.one(`${waitingAhead(names, queue, keys)} ${SKIP_LOCKED}`);
  step.defer(
    `update ${names.jobBy("primary")} set line = ${IN_LINE}, state = ${STATE.blocked}, position = 0
    where id in ${idList(idsIn(waiting))}`,
  );
}

export async function keys(db: Database, queue: string, from: string, limit: number): Promise<KeyStatus[]> {
  const { names } = db;
  const range = { from: `>= ${inQueue(queue, from)}`, to: `< ${endOfQueue(queue)}` };
  const found = await walk((statements) => db.readAll(statements), names.jobBy("job_key"), "line_key", range, limit);
  const statuses = await db.readAll(
    found.map((value) => {
      const line = lineOf(names, queue, value.slice(queue.length + 1));
      return `select order_key as name, cast(id as char) as id, state,
        (select count(*) ${line} and state = ${STATE.blocked}) as blocked ${line} order by line, job.id limit 1`;
    }),
  );
  return statuses.flat().map(toKeyStatus);
}
