import type { Row } from "../../model/job.js";
import { compareIds, STATE } from "../layout.js";
import type { Names } from "./names.js";
import { onShelf, shelvesOf } from "./shelves.js";
import { SKIP_LOCKED } from "./sql.js";

/** What a claim needs to know of a job in order to choose it. */
export interface Candidate {
  id: string;
  priority: number;
  cost: number | null;
  size: number;
  tenant: string | null;
  order_key: string | null;
}

export const CANDIDATE = "cast(id as char) as id, priority, cost, size, tenant, order_key";

export const toCandidates = (rows: Row[]): Candidate[] => rows as unknown as Candidate[];

export function compareCandidates(a: Candidate, b: Candidate): number {
  return b.priority - a.priority || compareIds(a.id, b.id);
}

export function lockShelf(names: Names, queue: string, shelf: number, limit: number): string {
  return `select ${CANDIDATE} from ${names.jobBy("job_order")} where ${onShelf(queue, shelf)}
    order by position, job.id limit ${limit} ${SKIP_LOCKED}`;
}

export function lockFirstReady(names: Names, queue: string, max: number): string[] {
  return shelvesOf(STATE.ready).map((shelf) => lockShelf(names, queue, shelf, max));
}

/** From the replies to `lockFirstReady`. */
export function inQueueOrder(shelves: Row[][]): Candidate[] {
  const jobs = toCandidates(shelves.flat());
  return shelves.every((shelf) => shelf.length > 0) ? jobs.sort(compareCandidates) : jobs;
}
