import type { Row } from "../../model/job.js";
import type { Allowance } from "../allowance.js";
import { LANES_COMPARED, limitOfLane, STATE } from "../layout.js";
import type { Lanes } from "../store.js";
import { CANDIDATE, type Candidate, compareCandidates, lockShelf, toCandidates } from "./candidates.js";
import type { Allowances } from "./limits.js";
import { endOfQueue, inQueue } from "./shelves.js";
import { SKIP_LOCKED } from "./sql.js";
import type { Step } from "./step.js";
import { walk } from "./walk.js";

/** One tenant's ready jobs, read in growing pieces. The lane "" is that of the jobs without a tenant. */
export class Lane {
  readonly name: string;
  readonly allowance: Allowance;
  readonly #select: (limit: number) => string;
  readonly #taken = new Set<string>();
  #waiting: Candidate[] = [];
  #limit = 0;
  #isWhole = false;

  constructor({ names }: Step, queue: string, allowance: Allowance) {
    this.name = allowance.tenant;
    this.allowance = allowance;
    this.#select = (limit) =>
      this.name === ""
        ? lockShelf(names, queue, STATE.ready, limit)
        : `select ${CANDIDATE} from ${names.jobBy("job_lane")} where lane = ${inQueue(queue, this.name)}
          order by lane_position, job.id limit ${limit} ${SKIP_LOCKED}`;
  }

  /** The next job that is read, if the lane's limit allows it. */
  get head(): Candidate | undefined {
    const job = this.#waiting.at(-1);
    return job && this.allowance.allows(job.cost ?? 1) ? job : undefined;
  }

  advance(): void {
    this.#taken.add(this.#waiting.pop()!.id);
  }

  /** Reads on in the lanes that have run dry, in one message. `expected` is how many more each is likely to give. */
  static async fill(step: Step, lanes: Lane[], expected: number): Promise<void> {
    const dry = lanes.filter((lane) => lane.#waiting.length === 0 && !lane.#isWhole && lane.allowance.room > 0);
    if (dry.length === 0) return;
    for (const lane of dry)
      lane.#limit = lane.#taken.size + Math.min(Math.max(expected, lane.#taken.size), lane.allowance.room);
    const replies = await step.all(dry.map((lane) => lane.#select(lane.#limit)));
    for (const [at, lane] of dry.entries()) lane.#receive(replies[at]!);
  }

  // It is read from its start again, since an offset would shift when another transaction frees a row.
  #receive(rows: Row[]): void {
    this.#isWhole = rows.length < this.#limit;
    this.#waiting = toCandidates(rows)
      .filter(({ id }) => !this.#taken.has(id))
      .reverse();
  }
}

/** Once round in pages, from the lane after the one that was served last. */
async function* laneNames(
  step: Step,
  queue: string,
  last: string | null,
  wanted: () => number,
): AsyncGenerator<string[]> {
  async function* after(start: string, to: string): AsyncGenerator<string[]> {
    for (let name: string | undefined = start; name !== undefined; ) {
      const range = { from: `> ${inQueue(queue, name)}`, to };
      const limit: number = wanted();
      const found = await walk(
        (statements) => step.all(statements),
        step.names.jobBy("job_lane"),
        "lane",
        range,
        limit,
      );
      const page = found.map((value) => value.slice(queue.length + 1));
      yield page;
      name = page[limit - 1];
    }
  }
  if (last !== null) yield* after(last, `< ${endOfQueue(queue)}`);
  yield [""];
  if (last !== "") yield* after("", last === null ? `< ${endOfQueue(queue)}` : `<= ${inQueue(queue, last)}`);
}

/** The lanes that can give a job, in the order of turns. */
export async function findLanes(
  step: Step,
  allowances: Allowances,
  { queue, rules, last, max }: { queue: string; rules: Lanes; last: string | null; max: number },
): Promise<Lane[]> {
  const wanted = rules.fair ? max : Math.max(max, LANES_COMPARED);
  const open: Lane[] = [];
  // The pages grow while lanes turn out to be closed.
  const pageSize = (): number => Math.max(wanted - open.length, allowances.all.length - open.length);
  for await (const page of laneNames(step, queue, last, pageSize)) {
    const lanes = (await allowances.ofLanes(page.map((name) => [name, limitOfLane(rules, name)]))).map(
      (allowance) => new Lane(step, queue, allowance),
    );
    await Lane.fill(step, lanes, 1);
    for (const lane of lanes) if (lane.head && open.push(lane) === wanted) return open;
  }
  return open;
}

/** The next job of each lane in turn, or always the one that comes first in the whole queue. */
export async function* nextJobs(
  step: Step,
  open: Lane[],
  fair: boolean,
  max: number,
): AsyncGenerator<[Candidate, Lane]> {
  const share = Math.ceil(max / open.length);
  const first = (a: Lane, b: Lane): Lane => (compareCandidates(a.head!, b.head!) < 0 ? a : b);
  for (let lanes = open; lanes.length > 0; lanes = lanes.filter((lane) => lane.head)) {
    for (const lane of fair ? lanes : [lanes.reduce(first)]) {
      yield [lane.head!, lane];
      lane.advance();
    }
    await Lane.fill(step, lanes, share);
  }
}
