import type { EnqueueResult, Row } from "../../model/job.js";
import { differOnlyInPayload, INNER, toRuns } from "../batches.js";
import { toIds } from "../sql-rows.js";
import type { NewJob } from "../store.js";
import type { Database } from "./database.js";
import { reviewCall } from "./keys.js";
import { linkCall } from "./parents.js";
import { restoreCall } from "./relay.js";
import { Parameters, pack } from "./routine.js";

/** How long an enqueue that callers share waits for a dedup key. */
const KEY_PATIENCE = "50ms";

/** The columns of a SELECT that enqueue the jobs, and give their `ids`. `isAlone`: the statement commits by itself. */
export function enqueueColumns(db: Database, params: Parameters, jobs: NewJob[], isAlone: boolean): string {
  const runs = toRuns(jobs, differOnlyInPayload);
  const each = (field: (job: NewJob) => string | number | null): string =>
    params.add(pack(runs, ([job]) => field(job)));
  const given = [
    params.add(db.now()),
    each((job) => job.queue),
    params.add(pack(runs, (run) => run.map((job) => job.payload).join(INNER))),
    each((job) => job.priority || null),
    each((job) => job.delay),
    each((job) => job.runAt),
    each((job) => job.expiresIn),
    each((job) => job.expiresAt),
    each((job) => job.tenant),
    each((job) => job.headers),
    each((job) => job.orderKey),
    each((job) => job.cost),
  ];
  const hasDedup = runs.some(([job]) => job.dedup);
  if (hasDedup)
    given.push(...(["key", "mode", "window"] as const).map((part) => each((job) => job.dedup?.[part] ?? null)));
  const keys = runs.map(([{ queue, orderKey }]) => (orderKey === null ? null : { queue, name: orderKey }));
  const call = `${db.names.qualified(hasDedup ? "enqueue_once" : "enqueue")}(${given.join(", ")})`;
  const columns = [
    hasDedup && isAlone && `set_config('lock_timeout', '${KEY_PATIENCE}', true)`,
    `${restoreCall(db.names, params, jobs, linkCall(db.names, params, jobs, call))} as ids`,
    reviewCall(db, keys, isAlone, params.add),
  ];
  return columns.filter(Boolean).join(", ");
}

/** The statement gives one row: the `ids`, and the `xact` that holds them. It notifies if given a `message`. */
export function enqueueStatement(
  db: Database,
  jobs: NewJob[],
  isAlone: boolean,
  message?: string,
): [sql: string, params: unknown[]] {
  const params = new Parameters();
  const columns = enqueueColumns(db, params, jobs, isAlone);
  const notify = message ? `, pg_notify('${db.names.channel}', ${params.add(message)})` : "";
  return [`select ${columns}, pg_current_xact_id()::text as xact${notify}`, params.values];
}

export function enqueueResults([row]: Row[]): EnqueueResult[] {
  return toIds(row!.ids).map((id) => {
    if (id[0] === "d") return { id: id.slice(1), outcome: "duplicate" };
    return id[0] === "r" ? { id: id.slice(1), outcome: "replaced" } : { id, outcome: "created" };
  });
}
