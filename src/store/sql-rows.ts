import { AftercommitError } from "../model/errors.js";
import { JOB_STATES, type Row, type Stats } from "../model/job.js";
import { describe, isRecord } from "../model/options.js";
import { AWAITING, STATE } from "./layout.js";
import type {
  ClaimedJob,
  Depth,
  Detail,
  KeyStatus,
  RecordUpdate,
  SeizedJob,
  StoredJob,
  StoredRecord,
} from "./store.js";

// The SQL stores name their columns alike. 64-bit numbers may arrive as text or as numbers.

const MAX_ID = 2n ** 63n - 1n;

/** Any other text names no job, and would fail the whole statement that held it. */
export function isSqlId(id: string): boolean {
  return /^[1-9]\d{0,18}$/.test(id) && (id.length < 19 || BigInt(id) <= MAX_ID);
}

/** From a list with commas, or null for none. */
export function toIds(list: unknown): string[] {
  return list === null ? [] : String(list).split(",");
}

const toNumber = (value: unknown): number | null => (value === null ? null : Number(value));
const toText = (value: unknown): string | null => (value ?? null) as string | null;

export function toClaimedJob(row: Row): ClaimedJob {
  return {
    id: row.id as string,
    claim: Number(row.claim),
    priority: Number(row.priority),
    attempts: Number(row.attempts),
    crashes: Number(row.crashes),
    runAt: toNumber(row.run_at ?? null),
    expiresAt: toNumber(row.expires_at),
    tenant: toText(row.tenant),
    orderKey: toText(row.order_key),
    headers: toText(row.headers),
    errors: toText(row.errors),
    steps: toText(row.steps),
    payload: row.payload as string,
  };
}

export function toSeizedJob(row: Row): SeizedJob {
  return {
    ...toClaimedJob(row),
    queue: row.queue as string,
    wasRunning: Number(row.state) === STATE.running,
    started: row.started_at !== null,
    worker: toText(row.worker),
  };
}

/** The columns that `toStoredJob` reads, less `result` and `blocks_key`. */
export function jobColumns(detail: Detail, textType = "text"): string {
  const brief = `cast(id as ${textType}) as id, cast(position as ${textType}) as position, queue, state, priority, claim, attempts,
    crashes, created_at, run_at, started_at, expires_at, worker, tenant, order_key, cost`;
  return detail === "brief" ? brief : `${brief}, headers, errors, progress, steps, payload`;
}

export function toStoredJob(row: Row): StoredJob {
  const state = Number(row.state);
  return {
    ...toClaimedJob(row),
    queue: row.queue as string,
    state: JOB_STATES[state]!,
    position: row.position as string,
    cost: Number(row.cost ?? 1),
    blocksKey: Boolean(row.blocks_key),
    awaitsParents: state === STATE.blocked && Number(row.position) === AWAITING,
    createdAt: Number(row.created_at),
    runAt: Number(row.run_at),
    startedAt: toNumber(row.started_at),
    finishedAt: state >= STATE.done ? Number(row.position) : null,
    worker: toText(row.worker),
    payload: toText(row.payload),
    progress: toText(row.progress),
    result: toText(row.result),
  };
}

export function toStats(rows: Row[]): Stats {
  const stats = Object.fromEntries(JOB_STATES.map((state) => [state, 0])) as Stats;
  for (const row of rows) stats[JOB_STATES[Number(row.state)]!] = Number(row.count);
  return stats;
}

export function toDepth(row: Row): Depth {
  return { state: JOB_STATES[Number(row.state)]!, count: Number(row.count), age: Number(row.age) };
}

export function toKeyStatus(row: Row): KeyStatus {
  const head = { id: row.id as string, state: JOB_STATES[Number(row.state)]! };
  return { name: row.name as string, head, blocked: Number(row.blocked) };
}

export function toRecordUpdate([row]: Row[]): RecordUpdate {
  return { version: Number(row?.version ?? 0), value: toText(row?.value) };
}

export function toRecord(row: Row): StoredRecord {
  const { name, value } = row as { name: string; value: string };
  return { name, value, version: Number(row.version), updatedAt: Number(row.updated_at) };
}

/** The rows in what a caller's `tx.query` gave back. */
export function rowsOf(reply: unknown, mayBeEmpty = false): Row[] {
  const rows = isRecord(reply) ? reply.rows : reply;
  if (Array.isArray(rows) && (rows.length > 0 || mayBeEmpty) && rows.every(isRecord)) return rows;
  throw new AftercommitError(
    "INVALID_TRANSACTION",
    `tx.query must give the statement's rows as objects, or { rows }, but it gave ${describe(reply)}. The statement has run: roll the transaction back.`,
    { field: "tx" },
  );
}
