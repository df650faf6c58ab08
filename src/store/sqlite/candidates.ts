import { compareIds } from "../layout.js";
import type { Step } from "./database.js";

/** What a claim needs to know of a job in order to choose it. */
export type Candidate = [
  id: string,
  priority: number,
  cost: number,
  bytes: number,
  key: string | null,
  tenant: string | null,
];

/** The rows that `from` names, in its order. octet_length reads a row's header only, and loads no payload. */
export function candidates({ sql }: Step, from: string, ...params: unknown[]): Candidate[] {
  const [row] = sql.query(
    `select json_group_array(json_array(cast(id as text), priority, coalesce(cost, 1), bytes, order_key, tenant)) as list
    from (select id, priority, cost, octet_length(payload) as bytes, order_key, tenant ${from})`,
    ...params,
  );
  return JSON.parse(row!.list as string);
}

export function compareCandidates(a: Candidate, b: Candidate): number {
  return b[1] - a[1] || compareIds(a[0], b[0]);
}

/** The FROM and WHERE of some jobs, and their parameters. */
export type Selection = [from: string, ...params: unknown[]];

/** The first `max` jobs of an ordered selection, or fewer if their payloads cross `maxBytes`. */
export function firstOf({ sql }: Step, [from, ...params]: Selection, max: number, maxBytes: number): Selection {
  const [row] = sql.query(
    `select json_group_array(bytes) as sizes from (select octet_length(payload) as bytes ${from} limit ?)`,
    ...[...params, max],
  );
  let count = 0;
  let bytes = 0;
  for (const size of JSON.parse(row!.sizes as string) as number[]) {
    if (bytes >= maxBytes) break;
    bytes += size;
    count++;
  }
  return [`${from} limit ?`, ...params, count];
}
