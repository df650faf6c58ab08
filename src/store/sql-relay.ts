import type { Row } from "../model/job.js";
import type { DedupMode } from "../model/job-options.js";
import { STATE } from "./layout.js";
import type { Past, Ties } from "./store.js";

/** Each statement of `ties` gives an `id`. The others' columns are `required`, `parent`, and those of `dedup`. */
export function toTies([ahead, withParents, children, dedupKeys]: Row[][]): Ties {
  const orNull = (value: unknown): number | null => (value === null ? null : Number(value));
  return {
    ahead: ahead!.map((row) => String(row.id)),
    withParents: withParents!.map((row) => ({ id: String(row.id), required: Boolean(row.required) })),
    children: children!.map((row) => ({ id: String(row.id), parent: String(row.parent) })),
    pending: [],
    dedupKeys: dedupKeys!.map((row) => ({
      id: String(row.id),
      key: String(row.key),
      mode: String(row.mode) as DedupMode,
      window: orNull(row.span),
      heldUntil: orNull(row.held_until),
    })),
  };
}

/** The columns that a job takes from its past in any state. A job that was tried can no longer be replaced. */
export function pastColumns(past: Past): Record<string, string | number | null> {
  const { attempts, crashes, errors, progress, steps } = past;
  const times = { created_at: past.createdAt, run_at: past.runAt, started_at: past.startedAt };
  return { claim: 1, attempts, crashes, errors, progress, steps, ...times };
}

export function endColumns({ state, finishedAt, result }: Past): Record<string, string | number | null> {
  return state === null ? {} : { state: STATE[state], position: finishedAt, result };
}
