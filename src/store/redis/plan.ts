// Lays out the jobs of one call as steps, each of which is one script in one partition.
import type { EnqueueResult } from "../../model/job.js";
import { differOnlyInPayload, groupBy, toChunks, weigh } from "../batches.js";
import { STATE } from "../layout.js";
import type { NewJob } from "../store.js";
import { withoutNulls } from "./packing.js";
import { ID_LENGTH, newToken, type RedisPartitions } from "./partitions.js";

/** Where a job of the call is made. */
export type Place = [step: number, at: number];

/** An id, a place in the same step, or a place in an earlier one. */
type Ref = string | number | Place;

/** Jobs that differ only in their payloads, or the links from some parents to a child's token. */
export interface Item {
  payloads?: string[];
  token?: string;
  parents?: Ref[];
  link?: Ref[];
}

export interface Step {
  partition: number;
  /** The earlier steps that must be done first. */
  after: number[];
  items: Item[];
}

/** Twice what callers put in one write, so that only a call that is large by itself is split. */
const STEP_WEIGHT = 2;
const LINK_WEIGHT = 1 / 4000;

interface Draft extends Step {
  index: number;
  weight: number;
  jobCount: number;
  /** The job that the last item holds, if others may join it. */
  run: NewJob | undefined;
}

/**
 * A parent is linked to its child before the child is made, and in its own step if it is new. So a parent's outcome is
 * kept however soon it ends.
 */
export class Plan {
  /** One for each job. */
  readonly places: Place[] = [];
  readonly #partitions: RedisPartitions;
  readonly #mostWeight: number;
  readonly #drafts: Draft[] = [];
  readonly #latest = new Map<number, Draft>();

  constructor(partitions: RedisPartitions, jobs: NewJob[], mostWeight = STEP_WEIGHT) {
    this.#partitions = partitions;
    this.#mostWeight = mostWeight;
    if (jobs.some((job) => job.parents)) {
      for (const job of jobs) this.places.push(this.#add(job, partitions.ofQueue(job.queue)));
      return;
    }
    // Each queue's jobs go together, as one run costs far less than many.
    this.places.length = jobs.length;
    for (const [queue, indexes] of groupBy(jobs.keys(), (at) => jobs[at]!.queue)) {
      const partition = partitions.ofQueue(queue);
      for (const at of indexes) this.places[at] = this.#add(jobs[at]!, partition);
    }
  }

  get steps(): Step[] {
    return this.#drafts.map(({ partition, after, items }) => ({ partition, after: [...new Set(after)], items }));
  }

  /** From the reply of each step. */
  results(replies: string[]): EnqueueResult[] {
    return this.places.map(([step, at]) => resultAt(replies[step]!, at));
  }

  #add(job: NewJob, partition: number): Place {
    const family = job.parents && this.#link(job.parents.jobs, newToken(partition));
    const draft = this.#draft(partition, family?.after.reduce((a, b) => Math.max(a, b)) ?? 0);
    const isPlain = !family && !job.past;
    if (isPlain && draft.run && differOnlyInPayload(draft.run, job)) draft.items.at(-1)!.payloads!.push(job.payload);
    else draft.items.push(toItem(job));
    if (family) {
      const parents = family.refs.map((ref) => (typeof ref !== "string" && ref[0] === draft.index ? ref[1] : ref));
      Object.assign(draft.items.at(-1)!, { token: family.token, required: job.parents!.required, parents });
      for (const step of family.after) if (step !== draft.index) draft.after.push(step);
    }
    draft.run = isPlain ? job : undefined;
    draft.weight += weigh(job);
    return [draft.index, draft.jobCount++];
  }

  #link(given: (string | number)[], token: string): { token: string; refs: (string | Place)[]; after: number[] } {
    const refs = given.map((ref) => (typeof ref === "string" ? ref : this.places.at(ref)!));
    const after: number[] = [];
    const add = (draft: Draft, link: Ref[]): void => {
      draft.items.push({ token, link });
      draft.run = undefined;
      after.push(draft.index);
    };
    const places = refs.filter((ref) => typeof ref !== "string");
    for (const [step, inStep] of groupBy(places, ([step]) => step)) {
      add(
        this.#drafts[step]!,
        inStep.map(([, at]) => at),
      );
    }
    const ids = refs.filter((ref) => typeof ref === "string");
    for (const [partition, inPartition] of groupBy(ids, this.#partitions.ofJob)) {
      for (const chunk of toChunks(inPartition, () => LINK_WEIGHT)) {
        const draft = this.#draft(partition, 0);
        draft.weight += chunk.length * LINK_WEIGHT;
        add(draft, chunk);
      }
    }
    return { token, refs, after };
  }

  #draft(partition: number, notBefore: number): Draft {
    const latest = this.#latest.get(partition);
    if (latest && latest.index >= notBefore && latest.weight < this.#mostWeight) return latest;
    const index = this.#drafts.length;
    const after = latest ? [latest.index] : [];
    const draft: Draft = { partition, after, items: [], index, weight: 0, jobCount: 0, run: undefined };
    this.#drafts.push(draft);
    this.#latest.set(partition, draft);
    return draft;
  }
}

function toItem({ payload, dedup, parents: _, past, ...fields }: NewJob): Item {
  const item: Item & Record<string, unknown> = { ...withoutNulls(fields), payloads: [payload] };
  if (dedup) item.dedup = withoutNulls(dedup);
  if (past) item.past = withoutNulls({ ...past, state: past.state && STATE[past.state] });
  return item;
}

/** The step's items, with the ids that earlier steps have made. */
export function itemsOf({ items }: Step, replies: string[]): Item[] {
  const toId = (ref: Ref): Ref => (Array.isArray(ref) ? resultAt(replies[ref[0]]!, ref[1]).id : ref);
  return items.map((item) => (item.parents ? { ...item, parents: item.parents.map(toId) } : item));
}

const OUTCOMES = { c: "created", d: "duplicate", r: "replaced" } as const;

function resultAt(reply: string, at: number): EnqueueResult {
  const start = reply.length / (ID_LENGTH + 1) + at * ID_LENGTH;
  return { id: reply.slice(start, start + ID_LENGTH), outcome: OUTCOMES[reply[at] as keyof typeof OUTCOMES] };
}
