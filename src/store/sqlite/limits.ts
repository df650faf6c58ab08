import type { ParsedLimit } from "../../model/limit.js";
import { Allowance, type Spent } from "../allowance.js";
import { STATE, WHOLE_QUEUE } from "../layout.js";
import type { Step } from "./database.js";

export function allowanceOf(
  step: Step,
  queue: string,
  tenant: string,
  limit: ParsedLimit,
  running: () => number,
): Allowance {
  return new Allowance(tenant, limit, { now: step.now, running, spent: (per) => spent(step, queue, tenant, per) });
}

export function saveSpending({ sql, names }: Step, queue: string, allowance: Allowance, startsWithin: number): void {
  const part = allowance.spending(startsWithin);
  if (!part) return;
  sql.change(
    `insert into ${names.spending} (queue, tenant, expires_at, first_at, spent_at, cost) values (?, ?, ?, ?, ?, ?)
    on conflict do update set cost = cost + excluded.cost, first_at = min(first_at, excluded.first_at),
      spent_at = max(spent_at, excluded.spent_at)`,
    ...[queue, allowance.tenant, part.expiresAt, part.at, part.at, part.cost],
  );
}

/** Gives back what the jobs that still run under `claim` spent at that time. */
export function refund({ sql, names }: Step, ids: string[], claim: number, at: number): void {
  const owed = sql.query(
    `select queue, scope.value as scope, total(coalesce(cost, 1)) as cost
    from json_each(?) given cross join ${names.job} job cross join json_each(json_array(?, tenant)) scope
    where job.id = given.value and claim = ? and state = ${STATE.running} group by queue, scope.value`,
    ...[`[${ids}]`, WHOLE_QUEUE, claim],
  );
  const part = `queue = ? and tenant = ? and expires_at = (select min(expires_at) from ${names.spending}
    where queue = ? and tenant = ? and expires_at > ? and ? between first_at and spent_at)`;
  for (const { queue, scope, cost } of owed) {
    const place = [queue, scope, queue, scope, at, at];
    sql.change(`update ${names.spending} set cost = cost - ? where ${part}`, cost, ...place);
    sql.change(`delete from ${names.spending} where ${part} and cost <= 0`, ...place);
  }
}

function spent({ sql, names, now }: Step, queue: string, tenant: string, per: number): Spent {
  const [row] = sql.query(
    `select total(cost) as cost, min(spent_at) as since from ${names.spending}
    where queue = ? and tenant = ? and expires_at > ? and spent_at > ?`,
    ...[queue, tenant, now, now - per],
  );
  return row as unknown as Spent;
}

export function countRunning({ sql, names }: Step, queue: string, tenant: string | null): number {
  const [row] = sql.query(
    `select count(*) as count from ${names.job}
    where queue = ? and state = ${STATE.running} ${tenant === null ? "" : "and tenant = ?"}`,
    ...(tenant === null ? [queue] : [queue, tenant]),
  );
  return row!.count as number;
}

export function usage(
  step: Step,
  queue: string,
  tenant: string | null,
  per: number,
): { running: number; spent: number } {
  return { running: countRunning(step, queue, tenant), spent: spent(step, queue, tenant ?? WHOLE_QUEUE, per).cost };
}
