// A child lists its parents under its token. Each parent's partition has an edge from it to that token, which keeps
// its outcome, and a watcher if it is the one that the child now waits for.
import { Batchers } from "../../async/batchers.js";
import { allOrFirstError } from "../../async/settled.js";
import { JOB_STATES, type ParentState } from "../../model/job.js";
import { groupBy, INNER } from "../batches.js";
import { compareIds } from "../layout.js";
import type { ParentCount, StoredParent } from "../store.js";
import type { Database } from "./database.js";
import { JOBS } from "./lua/jobs.js";
import { type Fields, parseFields, splitList } from "./packing.js";
import { ID_LENGTH, isId } from "./partitions.js";
import { lua, Script } from "./script.js";

export const PARENTS_A_PAGE = 2000;

/** Some of the parents of a child, which is named by its id or its token. */
type PageRequest = ({ id: string } | { token: string }) & { skip: number; limit: number };

export interface Page {
  /** Undefined if it is gone. */
  child: (Fields & { id: string }) | undefined;
  parents: string[];
}

const READ_PAGES = new Script<[id: string | null, fields: string | null, parents: string][]>(
  "reads",
  lua(JOBS)`
local function main(requests)
  local pages = {}
  for at, request in ipairs(requests) do
    local id = request.id or call('HGET', key('children'), request.token)
    local child = id and getJob(id)
    local token = request.token or child and child.token
    local from, to = request.skip * ${ID_LENGTH}, (request.skip + request.limit) * ${ID_LENGTH} - 1
    pages[at] = { id, child and child.fields, token and call('GETRANGE', key('parents', token), from, to) or '' }
  end
  return pages
end`,
);

/** For each parent, its state and queue, and then its result and errors if they are asked for. */
const READ_OUTCOMES = new Script<string[]>(
  "reads",
  lua(JOBS)`
local function main(requests)
  local replies = {}
  for index, request in ipairs(requests) do
    local outcomes = {}
    for at, id in ipairs(loadJobs(request.ids)) do
      local job = jobs[id]
      local outcome = job and job.state .. INNER .. job.queue or call('HGET', key('remains'), id) or INNER
      for _, name in ipairs(request.withTexts and { 'result', 'errors' } or {}) do
        outcome = outcome .. INNER .. (call('HGET', key(name), id) or '')
      end
      outcomes[at] = outcome
    end
    replies[index] = table.concat(outcomes, OUTER)
  end
  return replies
end`,
);

/** Gives a function whose calls share scripts. The script takes a list, and gives one reply for each item. */
export function shared<Item extends { partition: number }, Reply>(
  db: Database,
  script: Script<Reply[]>,
  parentsIn: (item: Item) => number,
): (item: Item) => Promise<Reply> {
  const batchers = new Batchers<Item, Reply>((item) => item.partition, {
    weigh: (item) => (1 + parentsIn(item)) / PARENTS_A_PAGE,
    write: (items) => db.run(script, items[0]!.partition, items),
  });
  return (item) => batchers.add(item);
}

export class Families {
  readonly #db: Database;
  readonly #readPage;
  readonly #readOutcomes;

  constructor(db: Database) {
    this.#db = db;
    this.#readPage = shared(db, READ_PAGES, (page: PageRequest & { partition: number }) => page.limit / 10);
    type Request = { partition: number; ids: string[]; withTexts: boolean };
    this.#readOutcomes = shared(db, READ_OUTCOMES, ({ ids }: Request) => ids.length);
  }

  async page(request: PageRequest): Promise<Page> {
    const { ofJob, ofToken } = this.#db.partitions;
    const partition = "id" in request ? ofJob(request.id) : ofToken(request.token);
    const [id, fields, list] = await this.#readPage({ ...request, partition });
    const parents = Array.from({ length: list.length / ID_LENGTH }, (_, at) =>
      list.slice(at * ID_LENGTH, (at + 1) * ID_LENGTH),
    );
    return { child: id && fields ? { ...parseFields(fields), id } : undefined, parents };
  }

  async outcomes(ids: string[], withTexts = false): Promise<StoredParent[]> {
    const found = new Map<string, StoredParent>();
    await allOrFirstError(
      [...groupBy(ids, this.#db.partitions.ofJob)].map(async ([partition, ids]) => {
        splitList(await this.#readOutcomes({ partition, ids, withTexts })).forEach((outcome, at) => {
          const [state, queue, result, errors] = outcome.split(INNER);
          const texts = { queue: queue || null, result: result || null, errors: errors || null };
          found.set(ids[at]!, { id: ids[at]!, state: state ? JOB_STATES[Number(state)]! : "deleted", ...texts });
        });
      }),
    );
    return ids.map((id) => found.get(id)!);
  }

  async parents(id: string, skip: number, limit: number): Promise<StoredParent[]> {
    return isId(id) ? this.outcomes((await this.page({ id, skip, limit })).parents, true) : [];
  }

  async countParents(ids: string[]): Promise<ParentCount[]> {
    return (await allOrFirstError([...new Set(ids)].filter(isId).map((id) => this.#countOf(id)))).flat();
  }

  async #countOf(id: string): Promise<ParentCount[]> {
    const counts = new Map<ParentState, ParentCount>();
    for (let skip = 0, total = 1; skip < total; skip += PARENTS_A_PAGE) {
      const { child, parents } = await this.page({ id, skip, limit: PARENTS_A_PAGE });
      total = child?.parents ?? 0;
      for (const { id: parent, state } of await this.outcomes(parents)) {
        const { count, first } = counts.get(state) ?? { count: 0, first: parent };
        counts.set(state, { id, state, count: count + 1, first: compareIds(parent, first) < 0 ? parent : first });
      }
    }
    return [...counts.values()];
  }
}
