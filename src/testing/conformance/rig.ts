import { deepStrictEqual } from "node:assert";
import { type EnqueueResult, JOB_STATES, type JobState } from "../../model/job.js";
import { whenKeysAreFree } from "../../store/busy-keys.js";
import { PLAIN_JOB } from "../../store/new-job.js";
import type {
  Backend,
  Change,
  ClaimedJob,
  ClaimRequest,
  NewJob,
  Renewal,
  Settlement,
  StoredJob,
  SweepResult,
} from "../../store/store.js";

export type Cases = Record<string, (rig: Rig) => Promise<void>>;

export const LEASE = 1000;
const KEY_PATIENCE = 10_000;

export const same = (actual: unknown, expected: unknown): void => deepStrictEqual(actual, expected);

/** Compares only the fields that `expected` has. */
export function has<Value extends object>(actual: Value | undefined, expected: Partial<Value>): void {
  same(Object.fromEntries(Object.keys(expected).map((key) => [key, actual?.[key as keyof Value]])), expected);
}

export const idsOf = (jobs: { id: string }[]): string[] => jobs.map(({ id }) => id);

export const newJob = (job: Partial<NewJob> = {}): NewJob => ({ ...PLAIN_JOB, queue: "q", payload: "0", ...job });

export function settlement(
  { id, claim, orderKey }: ClaimedJob,
  state: Settlement["state"],
  more: Partial<Settlement> = {},
): Settlement {
  const nothing = { errors: null, result: null, progress: null, steps: null, followUps: null, refundAt: null };
  const key = orderKey === null ? null : { queue: "q", name: orderKey };
  return {
    id,
    claim,
    state,
    key,
    keep: true,
    blocksKey: false,
    delay: 0,
    attempts: 1,
    crashes: 0,
    ...nothing,
    ...more,
  };
}

export function renewal({ id, claim }: ClaimedJob, more: Partial<Renewal> = {}): Renewal {
  return { id, claim, lease: LEASE, started: true, progress: null, steps: null, ...more };
}

/** Short forms of a store's calls, on the queue "q" and a clock that stands still. */
export class Rig {
  readonly backend: Backend;
  readonly clock: { now: number };

  constructor(backend: Backend, clock: { now: number }) {
    this.backend = backend;
    this.clock = clock;
  }

  /** Tries again as the client does: a twin whose commit is slow holds its dedup key for that long. */
  enqueue(...jobs: Partial<NewJob>[]): Promise<EnqueueResult[]> {
    const write = (): Promise<EnqueueResult[]> => this.backend.enqueue(jobs.map((job) => newJob(job)));
    return whenKeysAreFree(KEY_PATIENCE, "No case leaves one open for that long.", write);
  }

  async add(...jobs: Partial<NewJob>[]): Promise<string[]> {
    return idsOf(await this.enqueue(...jobs));
  }

  request(more: Partial<ClaimRequest> = {}): ClaimRequest {
    return {
      queue: "q",
      version: 0,
      max: 100,
      maxBytes: 1e6,
      lease: LEASE,
      worker: "w",
      perKey: 1,
      startsWithin: 0,
      flow: null,
      ...more,
    };
  }

  async claim(more?: Partial<ClaimRequest>): Promise<ClaimedJob[]> {
    for (;;) {
      const { jobs, unfinished } = await this.backend.claim(this.request(more));
      if (jobs.length > 0 || !unfinished) return jobs;
    }
  }

  async settle(job: ClaimedJob | undefined, state: Settlement["state"], more?: Partial<Settlement>): Promise<void> {
    same(await this.backend.settle([settlement(job!, state, more)]), []);
  }

  sweep(): Promise<SweepResult> {
    return this.backend.sweep({ queues: ["q"], maxPromoted: 100, maxSeized: 100, horizon: 60_000, lease: LEASE });
  }

  async resolve(): Promise<void> {
    while (await this.backend.resolve(2));
  }

  modify(action: Change, id: string | undefined, states: readonly JobState[] = JOB_STATES): Promise<string[]> {
    return this.backend.modify(action, [id!], states);
  }

  async find(id: string | undefined): Promise<StoredJob | undefined> {
    return (await this.backend.find([id!], "full"))[0];
  }
}
