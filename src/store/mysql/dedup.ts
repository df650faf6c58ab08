// A key's row is made on the queue's own connection, and only locked in the transaction. Were it inserted there, a
// rollback would leave those who wait for it with gap locks, on which they deadlock.
import { Batcher } from "../../async/batcher.js";
import { DedupKeyBusy } from "../../model/errors.js";
import type { EnqueueResult, Row } from "../../model/job.js";
import { INNER, toChunks } from "../batches.js";
import { rule } from "../dedup-rule.js";
import { DEDUP_RECHECK, STATE } from "../layout.js";
import { AWAITS_PARENTS } from "../sql-parents.js";
import type { Dedup, NewJob } from "../store.js";
import type { Database } from "./database.js";
import { errorNumber, LOCK_TIMEOUT } from "./errors.js";
import { insert } from "./insert.js";
import { unblocked } from "./keys.js";
import { assignments, literal, rowsById, SKIP_LOCKED } from "./sql.js";
import type { Step } from "./step.js";

/** A stored job, or one that this call is about to insert. */
interface Holder {
  id?: string;
  pending?: NewJob;
  isUnfinished: boolean;
  /** It was never claimed, and waits for no parents. */
  isUntouched: boolean;
  orderKey: string | null;
}

interface Key {
  holder: Holder;
  heldUntil: number | null;
  /** Set once this call has taken it. */
  taken?: Dedup;
}

const KEYS_A_WRITE = 2000;
const COLUMNS = "queue, tenant, `key`";

const placeOf = ({ queue, tenant, dedup }: NewJob): string => [queue, tenant ?? "", dedup!.key].join(INNER);
const valuesOf = (place: string): string => place.split(INNER).map(literal).join();

/** So that two writes lock them without a deadlock. */
function inLockOrder(places: string[]): string[] {
  return [...new Set(places)].sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
}

const placesIn = (jobs: NewJob[]): string[] => inLockOrder(jobs.filter((job) => job.dedup).map(placeOf));

export function isPlace(place: string): string {
  const [queue, tenant, key] = place.split(INNER).map(literal);
  return `(queue = ${queue} and tenant = ${tenant} and \`key\` = ${key})`;
}

function selectKeys({ names }: Database, places: string[]): string {
  return `select hex(concat_ws(x'1f', ${COLUMNS})) as place, cast(job_id as char) as id, cast(held_until as char) as held_until
    from ${names.dedup} force index (primary) where ${places.map(isPlace).join(" or ")}`;
}

const byPlace = (rows: Row[]): Map<string, Row> =>
  new Map(rows.map((row) => [Buffer.from(String(row.place), "hex").toString(), row]));

function upsert(db: Database, places: string[]): string {
  const rows = places.map((place) => `(${valuesOf(place)}, ${db.now()} + ${DEDUP_RECHECK})`);
  return `insert into ${db.names.dedup} (${COLUMNS}, check_at) values ${rows} on duplicate key update job_id = job_id`;
}

/** Makes the rows of keys before their transactions. One write at a time, or they could take all own connections. */
export class KeyMaker {
  readonly #db: Database;
  readonly #writes = new Batcher<string[], undefined>({
    weigh: (places) => places.length / KEYS_A_WRITE,
    write: (calls) => this.#make(calls.flat()).then(() => []),
  });

  constructor(db: Database) {
    this.#db = db;
  }

  async prepare(jobs: NewJob[]): Promise<void> {
    const places = placesIn(jobs);
    if (places.length > 0) await this.#writes.add(places);
  }

  async #make(given: string[]): Promise<void> {
    const db = this.#db;
    const places = inLockOrder(given);
    const found = byPlace(await db.read(selectKeys(db, places)));
    const absent = places.filter((place) => !found.has(place));
    if (absent.length === 0) return;
    await db
      .write(async (step) => step.defer("set session innodb_lock_wait_timeout = 1", upsert(db, absent)))
      .catch((error) => {
        // Another process made a row just now, and its transaction holds it.
        if (errorNumber(error) !== LOCK_TIMEOUT) throw error;
      });
  }
}

async function lockKeys(step: Step, places: string[]): Promise<Map<string, Row>> {
  const { db, isOwn } = step;
  // In a user's transaction it waits, and makes a row again that was pruned a moment ago.
  if (!isOwn) step.defer(upsert(db, places));
  // There each key has a lookup of its own, since a scan would lock the gaps between all of them.
  const selects = isOwn
    ? [`${selectKeys(db, places)} ${SKIP_LOCKED}`]
    : toChunks(places, () => 1 / 100).map((some) =>
        some.map((place) => `(${selectKeys(db, [place])} for update)`).join(" union all "),
      );
  const locked = byPlace((await step.all(selects)).flat());
  if (locked.size < places.length) throw new DedupKeyBusy();
  return locked;
}

/** A job is locked only to be replaced, so that an open transaction holds up no worker. */
async function readKeys(step: Step, jobs: NewJob[]): Promise<{ keys: Map<string, Key>; now: number }> {
  const { db, names } = step;
  const places = placesIn(jobs);
  const locked = await lockKeys(step, places);
  const selectJobs = (ids: string[]): string =>
    `select cast(id as char) as id, hex(order_key) as order_key, cast(state < ${STATE.done} as char) as unfinished,
      cast(claim = 0 and not ${AWAITS_PARENTS} as char) as untouched
    from ${rowsById(names.job, ids)}`;
  const idsAt = (places: string[]): string[] => places.map((place) => String(locked.get(place)!.id));
  const [[clock], committedKeys, committed] = (await step.fresh([
    `select ${db.now()} as now`,
    selectKeys(db, places),
    selectJobs(idsAt(places)),
  ])) as [Row[], Row[], Row[]];

  // A key that differs from the committed one names a job of this same transaction.
  const before = byPlace(committedKeys);
  const ownIds = idsAt(places.filter((place) => before.get(place)?.id !== locked.get(place)!.id));
  const found = new Map(
    [...committed, ...(ownIds.length > 0 ? await step.one(selectJobs(ownIds)) : [])].map((row) => [row.id, row]),
  );
  const wanted = idsAt(jobs.filter(({ dedup }) => dedup && dedup.mode !== "ignore").map(placeOf));
  const replaceable = wanted.filter((id) => found.get(id)?.untouched === "1");
  for (const id of replaceable) found.delete(id);
  if (replaceable.length > 0)
    for (const row of await step.one(`${selectJobs(replaceable)} for update`)) found.set(row.id, row);

  const keys = [...locked].map(([place, { id, held_until }]): [string, Key] => {
    const { unfinished, untouched, order_key } = found.get(id) ?? {};
    const orderKey = order_key ? Buffer.from(String(order_key), "hex").toString() : null;
    const holder = { id: String(id), isUnfinished: unfinished === "1", isUntouched: untouched === "1", orderKey };
    return [place, { holder, heldUntil: held_until === null ? null : Number(held_until) }];
  });
  return { keys: new Map(keys), now: Number(clock!.now) };
}

/** Inserts the jobs that their keys allow, and those without one. */
export async function insertOnce(step: Step, jobs: NewJob[]): Promise<EnqueueResult[]> {
  const { keys, now } = await readKeys(step, jobs);
  const created: Holder[] = [];
  const create = (job: NewJob): Holder => {
    created.push({ pending: job, isUnfinished: true, isUntouched: !job.parents, orderKey: job.orderKey });
    return created.at(-1)!;
  };
  const outcomes = jobs.map((job): [Holder, EnqueueResult["outcome"]] => {
    if (!job.dedup) return [create(job), "created"];
    const key = keys.get(placeOf(job))!;
    const { isUnfinished, isUntouched, orderKey } = key.holder;
    const isReplaceable = isUntouched && orderKey === job.orderKey;
    const { outcome, runAt, heldUntil } = rule(job, job.dedup, { ...key, isUnfinished, isReplaceable }, now);
    if (outcome === "created") key.holder = create({ ...job, runAt });
    if (outcome === "replaced") replace(step, key.holder, job, runAt, now);
    if (runAt !== null) Object.assign(key, { heldUntil, taken: job.dedup });
    return [key.holder, outcome];
  });

  const ids =
    created.length === 0
      ? []
      : await insert(
          step,
          created.map((holder) => holder.pending!),
        );
  for (const [at, holder] of created.entries()) holder.id = ids[at];
  saveKeys(step, keys, now);
  return outcomes.map(([{ id }, outcome]) => ({ id: id!, outcome }));
}

function saveKeys(step: Step, keys: Map<string, Key>, now: number): void {
  for (const [place, { holder, heldUntil, taken }] of keys) {
    if (!taken) continue;
    const times = { span: taken.window, held_until: heldUntil, check_at: heldUntil ?? now + DEDUP_RECHECK };
    step.defer(
      `update ${step.names.dedup} set job_id = ${holder.id}, ${assignments({ mode: taken.mode, ...times })} where ${isPlace(place)}`,
    );
  }
}

/** A `runAt` of null keeps the job's time. */
function replace(step: Step, holder: Holder, job: NewJob, runAt: number | null, now: number): void {
  const { payload, headers, cost, priority, expiresAt, expiresIn } = job;
  if (holder.pending) {
    holder.pending = { ...job, runAt: runAt ?? holder.pending.runAt };
    return;
  }
  const size = Buffer.byteLength(payload);
  const columns = { payload, size, headers, cost, priority, expires_at: expiresAt ?? (expiresIn && now + expiresIn) };
  const update = `update ${step.names.job} set`;
  step.defer(
    `${update} ${assignments(columns)}, run_at = ${runAt ?? "run_at"} where id = ${holder.id}`,
    `${update} ${unblocked(now)} where id = ${holder.id} and state <> ${STATE.blocked}`,
  );
}
