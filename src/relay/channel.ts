// A batch is held in the source, written to the target in one step with a record of its ids, and then deleted. Whoever
// writes the next batch deletes the recorded ids first, and swaps that record. So after any crash, and with any number
// of relays, a job is in the source or has arrived once.
import { randomUUID } from "node:crypto";
import { AftercommitError } from "../model/errors.js";
import { isFinal, JOB_STATES, type JobState } from "../model/job.js";
import { toChunks } from "../store/batches.js";
import type { Backend, ListRequest, NewJob, StoredJob } from "../store/store.js";
import { Batch, type Member, type Scope } from "./batch.js";
import { isStandIn, toNewJobs } from "./new-jobs.js";

const PAGE = 1000;
const DAY = 86_400_000;
const FULL_PAGE = 100;
const BATCH_BYTES = 16 * 1024 * 1024;
/** A job that waits was never held, or is from a restored backup. */
const DELIVERED: JobState[] = ["running", "done", "dead", "cancelled"];

/** A source that is restored from a backup gives its ids out again, so an id alone could name another job. */
type Sent = [id: string, createdAt: number];

export interface Round {
  moved: number;
  /** Another round would find more at once. */
  more: boolean;
  /** Why some jobs had to stay. */
  obstacle: string | undefined;
}

const chunksOf = <Item>(items: Item[], size: number): Item[][] => toChunks(items, () => 1 / size);

/** Moves jobs from one store to another. */
export class Channel {
  readonly source: Backend;
  readonly target: Backend;
  readonly #scope: Scope;
  /** The name of the record in the target. */
  readonly #receipt: string;
  readonly #holder: string;
  /** Where a listing goes on, past jobs that had to stay. */
  readonly #cursors = new Map<string, ListRequest["after"]>();
  #clearedVersion = 0;

  private constructor(source: Backend, target: Backend, scope: Scope, [from, to]: string[]) {
    this.source = source;
    this.target = target;
    this.#scope = scope;
    this.#receipt = `from ${from}`;
    this.#holder = `relay-${to}`;
  }

  static async open(source: Backend, target: Backend, scope: Scope): Promise<Channel> {
    const identities = [await identityOf(source), await identityOf(target)];
    if (identities[0] !== identities[1]) return new Channel(source, target, scope, identities);
    throw new AftercommitError("INVALID_ARGUMENT", "from and to are the same store, or one is a copy of the other.", {
      field: "to",
    });
  }

  async queues(): Promise<string[]> {
    return (await this.source.queueNames()).filter(this.#scope.includes);
  }

  /** Moves one batch of a queue's jobs, with those that are tied to them. */
  async carry(queue: string): Promise<Round> {
    const version = await this.#clear();
    const { jobs, fullPages } = await this.#list(queue);
    const batch = new Batch(this.source, this.#scope);
    await batch.gather(jobs);
    await this.#hold(batch);
    const ordered = batch.ordered();
    const members = await this.#readInFull(ordered);
    const ids = members.map(({ job }) => job.id);
    const sent = JSON.stringify(members.map(({ job }): Sent => [job.id, job.createdAt]));
    if (ids.length > 0 && !(await this.#write(members, sent, version)))
      return { moved: 0, more: true, obstacle: undefined };

    const isCut = members.length < ordered.length;
    const moved = new Set(ids);
    for (const [name, page] of isCut ? [] : fullPages)
      this.#cursors.set(name, page.findLast(({ id }) => !moved.has(id)) ?? this.#cursors.get(name));
    if (ids.length > 0) await this.#clear(sent);
    if (members.some(({ job }) => job.orderKey !== null)) await this.#reviewKeys(queue);
    return { moved: ids.length, more: isCut || fullPages.size > 0, obstacle: batch.obstacle };
  }

  /** What the source's consumers would do, since it may have none. */
  async tidy(): Promise<void> {
    while (await this.source.resolve(PAGE, this.#scope.takesFinished));
    while ((await this.source.prune([], PAGE)) >= PAGE);
  }

  /** Deletes the last batch from the source, and gives the version of its record. `justSent` needs no check. */
  async #clear(justSent?: string): Promise<number> {
    const [record] = await this.target.readRecords("relay", this.#receipt);
    if (!record) return 0;
    if (record.version === this.#clearedVersion) return record.version;
    // Children go first, so that no parent's deletion fails one.
    for (const some of chunksOf((JSON.parse(record.value) as Sent[]).reverse(), PAGE)) {
      const ids = record.value === justSent ? some.map(([id]) => id) : await this.#stillThere(new Map(some));
      await this.source.modify("delete", ids, DELIVERED);
    }
    this.#clearedVersion = record.version;
    return record.version;
  }

  async #stillThere(sent: Map<string, number>): Promise<string[]> {
    const found = await this.source.find([...sent.keys()], "brief");
    return found.filter(({ id, createdAt }) => sent.get(id) === createdAt).map(({ id }) => id);
  }

  async #list(queue: string): Promise<{ jobs: StoredJob[]; fullPages: Map<string, StoredJob[]> }> {
    const jobs = new Map<string, StoredJob>();
    const fullPages = new Map<string, StoredJob[]>();
    for (const state of JOB_STATES.filter((state) => this.#scope.takesFinished || !isFinal(state))) {
      const name = `${state} ${queue}`;
      const page = await this.source.list({
        queue,
        state,
        after: this.#cursors.get(name),
        limit: PAGE,
        detail: "brief",
      });
      for (const job of page) jobs.set(job.id, job);
      if (page.length === PAGE) fullPages.set(name, page);
      else this.#cursors.delete(name);
    }
    return { jobs: [...jobs.values()], fullPages };
  }

  async #hold(batch: Batch): Promise<void> {
    const unfinished = batch.ordered().filter(({ job }) => !isFinal(job.state));
    for (const some of chunksOf(unfinished, PAGE)) {
      const held = new Set(
        await this.source.hold(
          some.map(({ job }) => job.id),
          this.#holder,
        ),
      );
      for (const { id, worker } of some.map(({ job }) => job).filter(({ id }) => !held.has(id))) {
        batch.leave(
          id,
          worker?.startsWith("relay-") ? "is held for another target: cancel and retry it if that is gone" : undefined,
        );
      }
    }
  }

  /** It may stop short, unless that would split a family. One that was cancelled or deleted meanwhile is left out. */
  async #readInFull(members: Member[]): Promise<Member[]> {
    const mayStop = members.every(({ family }) => !family);
    const read: Member[] = [];
    let bytes = 0;
    for (const some of chunksOf(members, FULL_PAGE)) {
      if (mayStop && bytes > BATCH_BYTES) break;
      const ids = some.map(({ job }) => job.id);
      const found = new Map((await this.source.find(ids, "full")).map((job) => [job.id, job]));
      for (const member of some) {
        const job = found.get(member.job.id);
        if (!job || !(isFinal(job.state) ? this.#scope.takesFinished : job.worker === this.#holder)) continue;
        read.push({ ...member, job });
        bytes += job.payload!.length + (job.result?.length ?? 0);
      }
    }
    return read;
  }

  async #write(members: Member[], value: string, version: number): Promise<boolean> {
    const jobs = toNewJobs(members, { now: await this.source.now(), isMove: this.#scope.takesFinished });
    for (const job of jobs) job.queue = this.#scope.rename?.(job.queue) ?? job.queue;
    if (!(await this.target.writeRecord({ kind: "relay", name: this.#receipt, value, version, jobs }))) return false;
    const standIns = jobs.filter(isStandIn);
    if (standIns.length > 0) await this.#pruneStandIns(standIns);
    return true;
  }

  /** Their outcomes stay for their children. No real job is that old. */
  async #pruneStandIns(standIns: NewJob[]): Promise<void> {
    const retention = (await this.target.now()) - DAY;
    const rules = new Map(
      standIns.map(({ queue, past }) => [past!.state + queue, { queue, state: past!.state!, retention }]),
    );
    while ((await this.target.prune([...rules.values()], PAGE)) >= PAGE);
  }

  /** A transaction leaves a note for each order key, which only a claim removes. */
  async #reviewKeys(queue: string): Promise<void> {
    const version = (await this.source.readRecords("queue", queue))[0]?.version ?? 0;
    const flow = { limit: { concurrency: 0 }, lanes: null };
    const request = { queue, version, flow, max: 1, maxBytes: 1, lease: 1, worker: null, perKey: 1, startsWithin: 0 };
    while ((await this.source.claim(request)).unfinished);
  }
}

/** A URL could change, or name one store in two ways. */
async function identityOf(backend: Backend): Promise<string> {
  for (;;) {
    const [record] = await backend.readRecords("relay", "identity");
    if (record) return record.value;
    await backend.writeRecord({ kind: "relay", name: "identity", value: randomUUID(), version: 0 });
  }
}
