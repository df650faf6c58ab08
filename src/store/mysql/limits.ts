import type { Row } from "../../model/job.js";
import type { ParsedLimit } from "../../model/limit.js";
import { Allowance } from "../allowance.js";
import { STATE, WHOLE_QUEUE } from "../layout.js";
import type { Database } from "./database.js";
import { lockQueue } from "./keys.js";
import type { Names } from "./names.js";
import { onShelf } from "./shelves.js";
import { idList, literal, tuple } from "./sql.js";
import type { Step } from "./step.js";

/** MariaDB would group by `tenant` in a table on disk. The session's `max_sort_length` covers a whole name. */
const BY_SORTING = "sql_big_result";

function selectSpent({ spending }: Names, queue: string, tenant: string, per: number, now: number | string): string {
  return `select coalesce(sum(cost), 0) as cost, min(spent_at) as since from ${spending} force index (primary)
    where queue = ${literal(queue)} and tenant = ${literal(tenant)} and expires_at > ${now} and spent_at > ${now} - ${per}`;
}

function runningIn(names: Names, queue: string): string {
  return `from ${names.jobBy("job_order")} where ${onShelf(queue, STATE.running)}`;
}

/** Reads what counts against the limits of one claim, which holds the queue's lock. */
export class Allowances {
  readonly all: Allowance[] = [];
  readonly #step: Step;
  readonly #queue: string;
  readonly #now: number;
  #runningByTenant: Map<unknown, unknown> | undefined;

  constructor(step: Step, queue: string, now: number) {
    this.#step = step;
    this.#queue = queue;
    this.#now = now;
  }

  async ofQueue(limit: ParsedLimit): Promise<Allowance> {
    const count = `select count(*) as count ${runningIn(this.#step.names, this.#queue)}`;
    const [row] = limit.concurrency ? await this.#step.one(count) : [];
    return (await this.#read([[WHOLE_QUEUE, limit]], () => row?.count))[0]!;
  }

  async ofLanes(limits: [lane: string, ParsedLimit][]): Promise<Allowance[]> {
    if (!this.#runningByTenant && limits.some(([, { concurrency }]) => concurrency)) {
      const from = runningIn(this.#step.names, this.#queue);
      const rows = await this.#step.one(`select ${BY_SORTING} tenant, count(*) as count ${from} group by tenant`);
      this.#runningByTenant = new Map(rows.map((row) => [row.tenant, row.count]));
    }
    return this.#read(limits, (lane) => this.#runningByTenant?.get(lane));
  }

  save(startsWithin: number): void {
    for (const allowance of this.all) {
      const part = allowance.spending(startsWithin);
      if (!part) continue;
      const { expiresAt, at, cost } = part;
      this.#step.defer(`insert into ${this.#step.names.spending} (queue, tenant, expires_at, first_at, spent_at, cost)
        values ${tuple(this.#queue, allowance.tenant, expiresAt, at, at, cost)} on duplicate key update
        cost = cost + ${cost}, first_at = least(first_at, ${at}), spent_at = greatest(spent_at, ${at})`);
    }
  }

  async #read(limits: [string, ParsedLimit][], running: (tenant: string) => unknown): Promise<Allowance[]> {
    const now = this.#now;
    const selects = limits.flatMap(([tenant, { rate }]) =>
      rate ? [selectSpent(this.#step.names, this.#queue, tenant, rate.per, now)] : [],
    );
    const replies = selects.length > 0 ? await this.#step.all(selects) : [];
    const spent = (): { cost: number; since: number | null } => {
      const [{ cost, since }] = replies.shift() as [Row];
      return { cost: Number(cost), since: since as number | null };
    };
    const allowances = limits.map(
      ([tenant, limit]) => new Allowance(tenant, limit, { now, spent, running: () => Number(running(tenant) ?? 0) }),
    );
    this.all.push(...allowances);
    return allowances;
  }
}

/** What the jobs that still run under `claim` have spent. */
export function selectOwed(names: Names, ids: string[], claim: number): string {
  return `select ${BY_SORTING} queue, tenant, sum(coalesce(cost, 1)) as cost from ${names.jobBy("primary")}
    where id in ${idList(ids)} and claim = ${claim} and state = ${STATE.running} group by queue, tenant`;
}

export function refund(step: Step, owed: Row[], at: number): void {
  const { spending } = step.names;
  for (const { queue, tenant, cost } of owed as { queue: string; tenant: string | null; cost: unknown }[]) {
    if (step.isOwn) lockQueue(step, queue);
    for (const scope of tenant === null ? [WHOLE_QUEUE] : [WHOLE_QUEUE, tenant]) {
      const parts = `queue = ${literal(queue)} and tenant = ${literal(scope)} and expires_at > ${at}`;
      step.defer(
        `update ${spending} set cost = cost - ${Number(cost)} where ${parts} and ${at} between first_at and spent_at order by expires_at limit 1`,
        `delete from ${spending} where ${parts} and cost <= 0`,
      );
    }
  }
}

export async function usage(
  db: Database,
  queue: string,
  tenant: string | null,
  per: number,
): Promise<{ running: number; spent: number }> {
  const [running, spent] = await db.readAll([
    `select count(*) as count ${runningIn(db.names, queue)} ${tenant === null ? "" : `and tenant = ${literal(tenant)}`}`,
    selectSpent(db.names, queue, tenant ?? WHOLE_QUEUE, per, db.now()),
  ]);
  return { running: Number(running![0]!.count), spent: Number(spent![0]!.cost) };
}
