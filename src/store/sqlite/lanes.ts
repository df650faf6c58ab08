import type { Allowance } from "../allowance.js";
import { LANES_COMPARED, limitOfLane, STATE } from "../layout.js";
import { IN_LANE, LANE_SHIFT, OUTSIDE_LANES, SORT_CHUNK } from "../sql-lanes.js";
import type { Lanes } from "../store.js";
import { type Candidate, candidates, compareCandidates, type Selection } from "./candidates.js";
import type { Step } from "./database.js";
import { allowanceOf } from "./limits.js";

/** A call of a function in an index, such as char(1), would give every update of a job a journal of its own. */
export const LANE = "coalesce(tenant, '')";
/** A number sorts before all text. */
const START = 0;

/** One tenant's ready jobs, read in growing pieces. */
export class Lane {
  readonly name: string;
  readonly allowance: Allowance;
  readonly jobs: Selection;
  readonly #step: Step;
  #read: Candidate[] = [];
  #next = 0;
  #isWhole = false;

  constructor(step: Step, name: string, allowance: Allowance, jobs: Selection) {
    this.#step = step;
    this.name = name;
    this.allowance = allowance;
    this.jobs = jobs;
  }

  /** The next job, if the lane's limit allows it. `expected` is how many more the claim is likely to take. */
  peek(expected: number): Candidate | undefined {
    if (this.#next === this.#read.length && !this.#isWhole && this.allowance.room > 0) {
      const limit = Math.min(Math.max(expected, this.#next), this.allowance.room);
      const [from, ...params] = this.jobs;
      const more = candidates(this.#step, `${from} limit ? offset ?`, ...params, limit, this.#next);
      this.#isWhole = more.length < limit;
      this.#read = this.#read.concat(more);
    }
    const job = this.#read[this.#next];
    return job && this.allowance.allows(job[2]) ? job : undefined;
  }

  advance(): void {
    this.#next++;
  }
}

/** True if jobs may be left outside their lanes. */
export function sortIntoLanes({ sql, names }: Step, queue: string): boolean {
  const moved = sql.change(
    `update or fail ${names.job} set position = position - ${LANE_SHIFT} where id in (
      select id from ${names.job} where queue = ? and ${OUTSIDE_LANES} order by position, id limit ${SORT_CHUNK})`,
    queue,
  );
  return moved === SORT_CHUNK;
}

/** Every lane that it looked at is in `seen`. Those that can give a job are also in `open`, in the order of turns. */
export function findLanes(step: Step, queue: string, rules: Lanes, max: number): { seen: Lane[]; open: Lane[] } {
  const { names } = step;
  const from = `from ${names.job} indexed by ${names.quoted("job_lane")} where queue = ? and ${IN_LANE} and ${LANE}`;
  const wanted = rules.fair ? max : Math.max(max, LANES_COMPARED);
  const seen: Lane[] = [];
  const open: Lane[] = [];
  let running: Map<unknown, unknown> | undefined;
  for (const name of laneNames(step, queue, from)) {
    const allowance = allowanceOf(step, queue, name, limitOfLane(rules, name), () => {
      running ??= runningByTenant(step, queue);
      return Number(running.get(name) ?? 0);
    });
    const lane = new Lane(step, name, allowance, [`${from} = ? order by position, id`, queue, name]);
    seen.push(lane);
    if (lane.peek(1) && open.push(lane) === wanted) break;
  }
  return { seen, open };
}

/** The next job of each lane in turn, or always the one that comes first in the whole queue. */
export function* nextJobs(open: Lane[], fair: boolean, max: number): Generator<[Candidate, Lane]> {
  const share = Math.ceil(max / open.length);
  for (let lanes = open; lanes.length > 0; lanes = lanes.filter((lane) => lane.peek(share))) {
    const first = (a: Lane, b: Lane): Lane => (compareCandidates(a.peek(share)!, b.peek(share)!) < 0 ? a : b);
    for (const lane of fair ? lanes : [lanes.reduce(first)]) {
      yield [lane.peek(share)!, lane];
      lane.advance();
    }
  }
}

export function saveTurn({ sql, names }: Step, queue: string, lane: Lane): void {
  sql.change(`replace into ${names.turn} (queue, last_lane) values (?, ?)`, queue, lane.name);
}

/** Once round, from the lane after the one that was served last. */
function* laneNames({ sql, names }: Step, queue: string, from: string): Generator<string> {
  const last = sql.query(`select last_lane from ${names.turn} where queue = ?`, queue)[0]?.last_lane ?? START;
  const next = (bound: string, ...params: unknown[]): string | undefined =>
    sql.query(`select ${LANE} as name ${from} > ? ${bound} order by ${LANE} limit 1`, queue, ...params)[0]
      ?.name as string;
  for (let name = next("", last); name !== undefined; name = next("", name)) yield name;
  const upToLast = `and ${LANE} <= ?`;
  for (let name = next(upToLast, START, last); name !== undefined; name = next(upToLast, name, last)) yield name;
}

function runningByTenant({ sql, names }: Step, queue: string): Map<unknown, unknown> {
  const rows = sql.query(
    `select tenant, count(*) as count from ${names.job}
    where queue = ? and state = ${STATE.running} and tenant is not null group by tenant`,
    queue,
  );
  return new Map(rows.map((row) => [row.tenant, row.count]));
}
