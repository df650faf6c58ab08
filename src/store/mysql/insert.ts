import { randomInt } from "node:crypto";
import { differOnlyInPayload, toChunks } from "../batches.js";
import { AWAITING, IN_LINE, STATE } from "../layout.js";
import { finishedError } from "../sql-transaction.js";
import type { NewJob } from "../store.js";
import { idsIn, literal } from "./sql.js";
import type { Step } from "./step.js";

const COLUMNS = `queue, state, position, priority, created_at, run_at, expires_at, tenant, order_key, cost, line, headers,
  batch, size, payload`;

/** Gives their ids. A job with an order key or parents starts blocked. */
export async function insert(step: Step, jobs: NewJob[]): Promise<string[]> {
  const now = step.db.now();
  // An ORM may not tell the new ids, and its transaction may be running other inserts at the same time.
  const batch = step.hasCounts ? null : randomInt(2 ** 47);
  let shared = "";
  const rows = jobs.map((job, at) => {
    const last = jobs[at - 1];
    if (!last || !differOnlyInPayload(last, job) || !last.parents !== !job.parents)
      shared = `(${valuesOf(job, now)},${batch}`;
    return `${shared},${Buffer.byteLength(job.payload)},${literal(job.payload)})`;
  });
  const room = step.db.server.maxPacket / 4;
  const chunks = toChunks(rows, ({ length }) => length / room).flatMap((chunk) =>
    chunk.length > 1 && chunk.at(-1)!.length > room ? [chunk.slice(0, -1), chunk.slice(-1)] : [chunk],
  );
  const inserts = chunks.map((chunk) => `insert into ${step.names.job} (${COLUMNS}) values ${chunk}`);
  if (batch !== null) return idsOfBatch(step, inserts, batch, jobs.length);

  // The rows of one such statement get consecutive ids, in every lock mode.
  const replies = await step.all(
    jobs.length > 1 ? [...inserts, "select @@auto_increment_increment as stride"] : inserts,
  );
  const stride = BigInt((replies[inserts.length]?.[0]?.stride as number | undefined) ?? 1);
  return chunks.flatMap((chunk, at) => {
    const first = BigInt(replies[at]!.firstId!);
    return chunk.map((_, index) => String(first + BigInt(index) * stride));
  });
}

async function idsOfBatch(step: Step, inserts: string[], batch: number, count: number): Promise<string[]> {
  step.defer(...inserts);
  const rows = await step.one(
    `select cast(id as char) as job_id from ${step.names.jobBy("primary")} where batch = ${batch} order by id desc limit ${count}`,
  );
  if (rows.length < count) throw finishedError();
  return idsIn(rows, "job_id").reverse();
}

function valuesOf(job: NewJob, now: string): string {
  const { queue, priority, delay, expiresIn, tenant, orderKey, cost, headers } = job;
  const runAt = job.runAt ?? (delay ? `${now} + ${delay}` : now);
  const expiresAt = job.expiresAt ?? (expiresIn && `${now} + ${expiresIn}`);
  const choose = (blocked: number, scheduled: unknown, ready: number): unknown => {
    if (job.parents || orderKey !== null) return blocked;
    if (job.runAt === null) return delay ? scheduled : ready;
    return `if(${runAt} > ${now}, ${scheduled}, ${ready})`;
  };
  const place = [
    choose(STATE.blocked, STATE.scheduled, STATE.ready),
    choose(job.parents ? AWAITING : 0, runAt, -priority),
  ];
  const rest = [tenant, orderKey, cost, orderKey === null ? null : IN_LINE, headers].map(literal);
  return `${literal(queue)},${place},${priority},${now},${runAt},${expiresAt},${rest}`;
}
