import type { NewJob, Past } from "../../store/store.js";
import { type Cases, has, idsOf, LEASE, newJob, type Rig, same } from "./rig.js";

const PAST: Past = {
  state: null,
  attempts: 2,
  crashes: 1,
  errors: "[1]",
  progress: "2",
  steps: "[3]",
  result: null,
  createdAt: 10,
  runAt: 20,
  startedAt: 30,
  finishedAt: null,
  blocksKey: false,
};

async function restore({ backend }: Rig, ...jobs: Partial<NewJob>[]): Promise<void> {
  same(await backend.writeRecord({ kind: "relay", name: "r", value: "1", jobs: jobs.map((job) => newJob(job)) }), true);
}

export const RELAY: Cases = {
  async "a relay holds jobs for good, but none that another holds"(rig) {
    const { backend } = rig;
    const [running, finished, ...waiting] = await rig.add({}, {}, {}, { delay: 5000 });
    await rig.settle((await rig.claim({ max: 2 }))[1], "done");
    const all = [running!, finished!, ...waiting];
    same([(await backend.hold(all, "a")).sort(), await backend.hold(all, "b")], [waiting, []]);
    rig.clock.now += LEASE;
    same((await backend.hold(all, "a")).sort(), [running, ...waiting]);
    rig.clock.now += 1e12;
    same([(await rig.sweep()).seized, await rig.claim()], [[], []]);
    has(await rig.find(running), { state: "running", worker: "a" });
  },

  async "a job's ties are its line, its family and its dedup key"(rig) {
    const dedup = { key: "d", mode: "ignore", window: 500 } as const;
    const [first, second, third] = await rig.add({ orderKey: "k" }, { orderKey: "k", dedup }, { orderKey: "k" });
    const [child] = await rig.add({ queue: "other", parents: { jobs: [second!], required: false } });
    const { ahead, ...others } = await rig.backend.ties([second!, child!]);
    same([ahead.includes(first!), ahead.includes(third!)], [true, false]);
    same(others, {
      withParents: [{ id: child, required: false }],
      children: [{ id: child, parent: second }],
      pending: [],
      dedupKeys: [{ id: second, ...dedup, heldUntil: rig.clock.now + 500 }],
    });
  },

  async "a job arrives with its past, and a finished one frees its children and its key"(rig) {
    const done = { ...PAST, state: "done", result: "4", finishedAt: 40 } as const;
    await restore(
      rig,
      { payload: "1", orderKey: "k", past: done },
      { payload: "2", orderKey: "k", past: PAST, parents: { jobs: [-1], required: true } },
      { payload: "3", orderKey: "l", past: { ...done, state: "dead", blocksKey: true } },
      { payload: "4", orderKey: "l" },
    );
    await rig.resolve();
    const jobs = await rig.claim();
    same(jobs.length, 1);
    has(jobs[0], { payload: "2", attempts: 2, crashes: 1, errors: "[1]", steps: "[3]" });
    const [parent] = idsOf(await rig.backend.parents(jobs[0]!.id, 0, 1));
    has(await rig.find(parent), { ...done, payload: "1" });
    has(await rig.backend.stats("q"), { done: 1, running: 1, dead: 1, blocked: 1 });
  },
};
