// A job's id changes when it moves. So a family moves in one batch, and a job never leaves before those ahead of it
// on its order key.
import { isFinal } from "../model/job.js";
import { INNER, toChunks } from "../store/batches.js";
import { compareIds } from "../store/layout.js";
import type { Backend, StoredJob, StoredParent, Ties } from "../store/store.js";

const IDS_AT_ONCE = 1000;
const PARENTS_A_READ = 1000;
const READS_AT_ONCE = 8;

export interface Member {
  job: StoredJob;
  family?: { parents: StoredParent[]; required: boolean };
  dedup?: Ties["dedupKeys"][number];
}

export interface Scope {
  includes(queue: string): boolean;
  /** Gives a queue's name in the target. */
  rename?(queue: string): string;
  takesFinished: boolean;
}

const lineOf = ({ queue, orderKey, state, blocksKey }: StoredJob): string | undefined =>
  orderKey === null || (isFinal(state) && !blocksKey) ? undefined : queue + INNER + orderKey;

/** Some jobs, and all that are tied to them. Tied jobs form a group, which moves or stays as one. */
export class Batch {
  /** Why some must stay, for the first of them. */
  obstacle: string | undefined;
  readonly #source: Backend;
  readonly #scope: Scope;
  readonly #members = new Map<string, Member>();
  /** Leads from an id, or from a line, towards the name of its group. */
  readonly #links = new Map<string, string>();
  readonly #staying: string[] = [];

  constructor(source: Backend, scope: Scope) {
    this.#source = source;
    this.#scope = scope;
  }

  async gather(first: StoredJob[]): Promise<void> {
    const asked = new Set(first.map(({ id }) => id));
    for (let jobs = first; jobs.length > 0; ) {
      const next: StoredJob[] = [];
      for (const some of toChunks(jobs, () => 1 / IDS_AT_ONCE)) {
        const unknown = (await this.#add(some)).filter((id) => asked.size < asked.add(id).size);
        for (const ids of toChunks(unknown, () => 1 / IDS_AT_ONCE))
          next.push(...(await this.#source.find(ids, "brief")));
      }
      jobs = next;
    }
    // A parent that has ended since it was read needs another look, for its outcome.
    const hasEnded = ({ id, state }: StoredParent): boolean =>
      state !== "deleted" && !isFinal(state) && !this.#members.has(id);
    for (const { job, family } of this.#members.values()) if (family?.parents.some(hasEnded)) this.leave(job.id);
  }

  /** The job's whole group stays. */
  leave(id: string, obstacle?: string): void {
    this.#staying.push(id);
    this.obstacle ??= obstacle && `job ${id} ${obstacle}`;
  }

  /** Those that can move, each after its parents and the job before it on its key. */
  ordered(): Member[] {
    const staying = new Set(this.#staying.map((id) => this.#groupOf(id)));
    const moving = [...this.#members.values()].filter(({ job }) => !staying.has(this.#groupOf(job.id)));
    const lasts = new Map<string, Member>();
    const before = new Map<Member, Member | undefined>();
    for (const member of moving.sort((a, b) => compareIds(a.job.id, b.job.id))) {
      const line = lineOf(member.job);
      if (line === undefined) continue;
      before.set(member, lasts.get(line));
      lasts.set(line, member);
    }
    // A parent has the lower id, unless the two come from servers whose clocks differ.
    const ordered = new Set<Member>();
    const place = (member: Member | undefined): void => {
      if (!member || ordered.has(member)) return;
      place(before.get(member));
      for (const { id } of member.family?.parents ?? []) place(this.#members.get(id));
      ordered.add(member);
    };
    moving.forEach(place);
    return [...ordered];
  }

  /** Gives the ids that they are tied to. */
  async #add(found: StoredJob[]): Promise<string[]> {
    const jobs = found.filter((job) => this.#admit(job));
    if (jobs.length === 0) return [];
    const { ahead, withParents, children, pending, dedupKeys } = await this.#source.ties(jobs.map(({ id }) => id));
    for (const dedup of dedupKeys) this.#members.get(dedup.id)!.dedup = dedup;
    for (const id of pending) this.leave(id);
    const tied = [...ahead];
    for (const { id, parent } of children) {
      this.#join(id, parent);
      tied.push(id);
    }
    for (const some of toChunks(withParents, () => 1 / READS_AT_ONCE)) {
      const read = some.map(async ({ id, required }) => {
        const parents = await this.#parentsOf(id);
        this.#members.get(id)!.family = { parents, required };
        for (const parent of parents.filter(
          ({ state }) => state !== "deleted" && (this.#scope.takesFinished || !isFinal(state)),
        )) {
          this.#join(id, parent.id);
          tied.push(parent.id);
        }
      });
      await Promise.all(read);
    }
    return tied;
  }

  #admit(job: StoredJob): boolean {
    const line = lineOf(job);
    if (line !== undefined) this.#join(job.id, line);
    if (isFinal(job.state) && !this.#scope.takesFinished) {
      if (job.blocksKey) this.leave(job.id, "is dead and blocks their order key");
      return false;
    }
    const isIncluded = this.#scope.includes(job.queue);
    if (isIncluded) this.#members.set(job.id, { job });
    else this.leave(job.id, `is their parent or child, and its queue ${job.queue} is not relayed`);
    return isIncluded;
  }

  async #parentsOf(id: string): Promise<StoredParent[]> {
    const parents: StoredParent[] = [];
    for (;;) {
      const page = await this.#source.parents(id, parents.length, PARENTS_A_READ);
      parents.push(...page);
      if (page.length < PARENTS_A_READ) return parents;
    }
  }

  #join(one: string, other: string): void {
    const [a, b] = [this.#groupOf(one), this.#groupOf(other)];
    if (a !== b) this.#links.set(a, b);
  }

  #groupOf(name: string): string {
    const passed: string[] = [];
    let group = name;
    for (; this.#links.has(group); group = this.#links.get(group)!) passed.push(group);
    for (const link of passed) this.#links.set(link, group);
    return group;
  }
}
