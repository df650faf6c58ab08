// Does the tasks that scripts leave. Each can be repeated, and is removed only when it is done.
import { allOrFirstError } from "../../async/settled.js";
import { isFinal } from "../../model/job.js";
import { groupBy, INNER } from "../batches.js";
import { AWAITING, STATE } from "../layout.js";
import type { StoredParent } from "../store.js";
import type { Database } from "./database.js";
import { type Families, PARENTS_A_PAGE, shared } from "./family.js";
import { CHANGES } from "./lua/changes.js";
import { JOBS } from "./lua/jobs.js";
import { TASKS } from "./lua/tasks.js";
import { ID_LENGTH } from "./partitions.js";
import { Rounds } from "./rounds.js";
import { lua, Script } from "./script.js";
import { rescue } from "./shipments.js";

/** Other processes leave a task alone for this long after it was taken. */
const TASK_LEASE = 2000;
const FIRST_PAGE = 8;

const TAKE = new Script<string[]>(
  "changes",
  lua(TASKS)`
local function wakeWatchers(limit)
  for _, parent in ipairs(call('SRANDMEMBER', key('ended'), limit)) do
    local watchers = firstStartingWith(key('watchers'), parent, limit)
    for _, watcher in ipairs(watchers) do
      call('ZADD', key('tasks'), 0, nextNumber() .. INNER .. 'check' .. INNER .. string.sub(watcher, ${ID_LENGTH} + 1))
    end
    callMany('ZREM', key('watchers'), watchers)
    if #watchers == limit then return end
    call('SREM', key('ended'), parent)
    limit = limit - #watchers
  end
end

local function main(request)
  wakeWatchers(request.limit)
  local tasks = call('ZRANGEBYSCORE', key('tasks'), '-inf', request.takesOver and '+inf' or serverNow, 'LIMIT', 0, request.limit)
  for _, task in ipairs(tasks) do call('ZADD', key('tasks'), serverNow + ${TASK_LEASE}, task) end
  return tasks
end`,
);

const FINISH = new Script<1 | null>(
  "changes",
  lua(TASKS)`
local function main(request)
  callMany('ZREM', key('tasks'), request.tasks)
  for _, token in ipairs(request.unlinked) do call('UNLINK', key('parents', token)) end
  return hasTasks()
end`,
);

/** Gives 0 for a parent that has ended meanwhile. Without an edge, the child is gone and needs no watcher. */
const WATCH = new Script<number[]>(
  "changes",
  lua(JOBS)`
local function main(watches)
  local watching = {}
  for at, watch in ipairs(watches) do
    local parent, edge = getJob(watch.parent), watch.parent .. watch.token
    watching[at] = parent and parent.state < DONE and 1 or 0
    if watching[at] == 1 and call('ZSCORE', key('edges'), edge) then
      call('ZADD', key('watchers'), 0, edge .. INNER .. watch.place)
    end
  end
  return watching
end`,
);

const RELEASE = new Script<number[]>(
  "changes",
  lua(CHANGES)`
local function main(releases)
  local replies = {}
  for at, release in ipairs(releases) do
    local id, job = release.id, getJob(release.id)
    if job and job.claim == release.claim and awaitsParents(job) then
      local failure = release.hasFailed and job.required and { expiresAt = PARENT_FAILED }
      changeJob(id, failure or job.line and { position = 0 } or unblocked(job, {}))
    end
    replies[at] = 1
  end
  return replies
end`,
);

const UNLINK = new Script<number[]>(
  "changes",
  lua(CHANGES)`
local function main(requests)
  local replies = {}
  local unmark = changer(function() return { isParent = false } end)
  for at, request in ipairs(requests) do
    for _, parent in ipairs(loadJobs(request.parents)) do
      call('ZREM', key('edges'), parent .. request.token)
      call('ZREMRANGEBYLEX', key('watchers'), startingWith(parent .. request.token .. INNER))
      if #firstStartingWith(key('edges'), parent, 1) == 0 and not unmark(parent) then
        call('HDEL', key('remains'), parent)
        deleteTexts({ parent })
      end
    end
    replies[at] = 1
  end
  return replies
end`,
);

const isUnfinished = ({ state }: StoredParent): boolean => state !== "deleted" && !isFinal(state);

export class Tasks {
  readonly #db: Database;
  readonly #families: Families;
  readonly #watch;
  readonly #release;
  readonly #unlink;
  #running: Promise<unknown> = Promise.resolve();
  #calls = 0;
  readonly #rounds: Rounds<string[]>;

  constructor(db: Database, families: Families) {
    type In<Item> = Item & { partition: number };
    this.#db = db;
    this.#families = families;
    // Tasks that come late are taken again after their lease.
    this.#rounds = new Rounds(db.partitions.all, () => {});
    this.#watch = shared(db, WATCH, (_: In<{ parent: string; token: string; place: number }>) => 1);
    this.#release = shared(db, RELEASE, (_: In<{ id: string; claim: number; hasFailed: boolean }>) => 1);
    this.#unlink = shared(db, UNLINK, ({ parents }: In<{ token: string; parents: string[] }>) => parents.length);
  }

  /** A sweep does not see the tasks that are taken. */
  get isBusy(): boolean {
    return this.#calls > 0;
  }

  /** One call at a time, so that none reports the end while another holds tasks. */
  resolve(limit: number, takesOver: boolean): Promise<boolean> {
    this.#calls++;
    const result = this.#running.then(() => this.#resolveAll(limit, takesOver)).finally(() => this.#calls--);
    this.#running = result.catch(() => {});
    return result;
  }

  async #resolveAll(limit: number, takesOver: boolean): Promise<boolean> {
    const take = (partition: number): Promise<string[]> => this.#db.run(TAKE, partition, { limit, takesOver });
    const taken = takesOver
      ? (await allOrFirstError(this.#db.partitions.all.map(take))).entries()
      : await this.#rounds.ask(take);
    const work = [...taken]
      .filter(([, tasks]) => tasks.length > 0)
      .map(([partition, tasks]) => this.#do(partition, tasks));
    return (await allOrFirstError(work)).some((hasMore) => hasMore || takesOver);
  }

  /** Gives whether more may be left. */
  async #do(partition: number, tasks: string[]): Promise<boolean> {
    const done = { tasks: [] as string[], unlinked: [] as string[] };
    const isShipment = (task: string): boolean => task.split(INNER)[1] === "ship";
    const work = tasks
      .filter((task) => !isShipment(task))
      .map(async (task) => {
        const [, kind, token = "", place] = task.split(INNER);
        if (kind === "check") await this.#check(token, Number(place));
        else done.unlinked.push(await this.#unlinkAll(token));
        done.tasks.push(task);
      });
    const rescues = rescue(this.#db, partition, tasks.filter(isShipment));
    await Promise.allSettled([...work, ...rescues]);
    const hasMore = await this.#db.run(FINISH, partition, done);
    await Promise.all([...work, ...rescues]);
    return hasMore === 1 || rescues.length > 0;
  }

  /**
   * Goes once round a child's parents, backwards from the one at `start`, and watches the first that has not ended. So
   * only the end of a watched parent costs anything, in whatever order they end.
   */
  async #check(token: string, start: number): Promise<void> {
    const { ofJob } = this.#db.partitions;
    let claim: number | undefined;
    let hasFailed = false;
    for (let place = start, passed = 0, size = FIRST_PAGE; ; size = Math.min(size * 4, PARENTS_A_PAGE)) {
      const skip = Math.max(place - size, passed < start ? 0 : start);
      const { child, parents } = await this.#families.page({ token, skip, limit: place - skip });
      if (child?.state !== STATE.blocked || child.position !== AWAITING) return;
      claim ??= child.claim;
      const outcomes = await this.#families.outcomes(parents);
      const at = outcomes.findLastIndex(isUnfinished);
      if (at >= 0) {
        const parent = parents[at]!;
        if (await this.#watch({ partition: ofJob(parent), parent, token, place: skip + at + 1 })) return;
        continue;
      }
      hasFailed ||= outcomes.some(({ state }) => state !== "done");
      passed += place - skip;
      place = skip || child.parents!;
      if (passed === child.parents) {
        await this.#release({ partition: ofJob(child.id), id: child.id, claim, hasFailed });
        return;
      }
    }
  }

  /** For a child that is gone. */
  async #unlinkAll(token: string): Promise<string> {
    for (let skip = 0; ; skip += PARENTS_A_PAGE) {
      const page = await this.#families.page({ token, skip, limit: PARENTS_A_PAGE });
      const groups = [...groupBy(page.parents, this.#db.partitions.ofJob)];
      await allOrFirstError(groups.map(([partition, parents]) => this.#unlink({ partition, token, parents })));
      if (page.parents.length < PARENTS_A_PAGE) return token;
    }
  }
}
