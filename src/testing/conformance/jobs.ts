import { ok, rejects } from "node:assert";
import type { Transaction } from "../../model/job.js";
import { type Cases, has, idsOf, LEASE, newJob, renewal, same, settlement } from "./rig.js";

export const JOBS: Cases = {
  async "a migration can be repeated, and leaves the latest version"({ backend }) {
    await backend.migrate();
    const { installed, latest } = await backend.schemaVersion();
    ok(installed > 0 && installed === latest);
  },

  async "a claim without a worker starts its jobs at the time that it reports"(rig) {
    const [id] = await rig.add({});
    const { now } = await rig.backend.claim(rig.request({ worker: null }));
    has(await rig.find(id), { state: "running", startedAt: now });
  },

  async "a job keeps all that it was given, and each outcome's values"(rig) {
    const { now } = rig.clock;
    const given = {
      payload: String.raw`"'é😀\u0000?$1"`,
      priority: -3,
      tenant: "Ünï",
      headers: '{"a":"b"}',
      expiresAt: now + 9000,
    };
    const [id] = await rig.add({ ...given, cost: 4 });
    const [first] = await rig.claim({ timed: true });
    has(first, { ...given, id, attempts: 0, runAt: now, steps: null });
    same(await rig.backend.renew([renewal(first!, { progress: "1", steps: "[1]" })]), [id]);
    await rig.settle(first, "ready", { errors: "[2]", crashes: 1 });
    const [second] = await rig.claim();
    has(second, { attempts: 1, crashes: 1, errors: "[2]", steps: "[1]" });
    await rig.settle(second, "done", { attempts: 2, result: "3" });
    has(await rig.find(id), {
      ...given,
      cost: 4,
      state: "done",
      attempts: 2,
      result: "3",
      progress: "1",
      steps: "[1]",
      createdAt: now,
      finishedAt: now,
    });
    same(await rig.backend.missing([id!, "no such id"]), ["no such id"]);
  },

  async "claims go by priority and then by age, within one queue"(rig) {
    const [a, b, c] = await rig.add({}, { priority: 1 }, {}, { queue: "Q" });
    same(idsOf(await rig.claim({ max: 2 })), [b, a]);
    same(idsOf(await rig.claim()), [c]);
    same((await rig.backend.queueNames()).sort(), ["Q", "q"]);
  },

  async "a queue is named once, whether its jobs wait, have ended, or both"(rig) {
    const ids = await rig.add(...[..."bdeeg", ..."acfh"].map((queue) => ({ queue })));
    for (const id of [ids[0], ids[1], ids[2], ids[4]]) await rig.modify("cancel", id);
    same((await rig.backend.queueNames()).sort(), [..."abcdefgh"]);
  },

  async "claims that overlap never share a job"(rig) {
    const ids = await rig.add(...new Array(60).fill({}));
    const claims = await Promise.all(ids.slice(0, 8).map(() => rig.claim({ max: 7 })));
    same(idsOf([...claims.flat(), ...(await rig.claim())]).sort(), ids.sort());
  },

  async "a claim stops at its byte budget, and always takes one job"(rig) {
    await rig.add(...new Array(5).fill({ payload: "x".repeat(1000) }));
    same([(await rig.claim({ maxBytes: 2500 })).length, (await rig.claim({ maxBytes: 1 })).length], [3, 1]);
  },

  async "a sweep makes due jobs ready, and seizes lapsed and expired ones"(rig) {
    const [lapsing, renewed] = await rig.add({}, {});
    const [, held] = await rig.claim();
    const [due, expiring] = await rig.add({ delay: 500 }, { delay: 5000, expiresIn: 600 });
    has(await rig.sweep(), { ready: [], seized: [], nextDueAt: rig.clock.now + 500 });
    rig.clock.now += LEASE - 1;
    same(await rig.backend.renew([renewal(held!)]), [renewed]);
    rig.clock.now += 1;
    const { ready, seized } = await rig.sweep();
    same(
      [ready, Object.fromEntries(seized.map((job) => [job.id, job.wasRunning]))],
      [["q"], { [lapsing!]: true, [expiring!]: false }],
    );
    same(idsOf(await rig.claim()), [due]);
  },

  async "recovery cannot overwrite a job that was finished after the sweeper read it"(rig) {
    const [id] = await rig.add({});
    const [first] = await rig.claim();
    rig.clock.now += LEASE;
    const [slow] = (await rig.sweep()).seized;
    same(await rig.backend.settle([settlement(first!, "done")]), [id]);
    rig.clock.now += LEASE;
    await rig.settle((await rig.sweep()).seized[0], "done", { result: "1" });
    same(
      [await rig.backend.settle([settlement(slow!, "ready")]), await rig.backend.renew([renewal(slow!)])],
      [[id], []],
    );
    has(await rig.find(id), { state: "done", result: "1" });
  },

  async "a claim from before an operator's cancel and retry stays void"(rig) {
    const [id] = await rig.add({});
    const [stale] = await rig.claim();
    same(
      [await rig.modify("cancel", id, ["ready"]), await rig.modify("cancel", id), await rig.modify("retry", id)],
      [[], [id], [id]],
    );
    const [fresh] = await rig.claim();
    same(await rig.backend.settle([settlement(stale!, "dead")]), [id]);
    await rig.settle(fresh, "done");
  },

  async "a stale settlement is refused alone, with its follow-ups"(rig) {
    await rig.add({}, {}, {});
    const [a, b, c] = await rig.claim();
    const followUps = (payload: string) => ({ followUps: [newJob({ queue: "next", payload })] });
    const stale = settlement({ ...b!, claim: b!.claim - 1 }, "dead", followUps("2"));
    same(
      await rig.backend.settle([
        settlement(a!, "done", followUps("1")),
        stale,
        settlement(c!, "scheduled", { delay: 5 }),
      ]),
      [b!.id],
    );
    has(await rig.backend.stats("q"), { done: 1, running: 1, scheduled: 1, ready: 0, dead: 0 });
    same(
      (await rig.claim({ queue: "next" })).map((job) => job.payload),
      ["1"],
    );
    same([await rig.modify("runNow", c!.id), idsOf(await rig.claim())], [[c!.id], [c!.id]]);
  },

  async "a postponed job waits until its new time"(rig) {
    const [id] = await rig.add({});
    same(await rig.backend.modify("postpone", [id!], ["ready"], { delay: 60_000 }), [id]);
    const job = await rig.find(id);
    same([job?.state, job!.runAt - job!.createdAt >= 60_000, await rig.claim()], ["scheduled", true, []]);
  },

  async "an enqueue and a settlement commit and roll back with their transaction"(rig) {
    const { backend } = rig;
    if (!backend.hasTransactions) {
      const refusal = { code: "INVALID_TRANSACTION" };
      await rejects(
        backend.transaction(async () => {}),
        refusal,
      );
      return rejects(backend.enqueue([newJob()], { query: async () => [] }), refusal);
    }
    await rig.add({});
    const [job] = await rig.claim();
    const settling = { followUps: [newJob({ queue: "next" })] };
    const enqueue = async (tx: Transaction): Promise<void> => {
      same(await backend.missing(idsOf(await backend.enqueue([newJob()], tx)), tx), []);
    };
    await rejects(
      backend.transaction((tx) => enqueue(tx).then(() => Promise.reject(new Error("undo")))),
      /undo/,
    );
    has(await backend.stats("q"), { ready: 0, running: 1 });
    ok(
      await backend.transaction((tx) =>
        enqueue(tx).then(() => backend.settleIn(tx, [settlement(job!, "done", settling)])),
      ),
    );
    has(await backend.stats("q"), { ready: 1, done: 1 });
    has(await backend.stats("next"), { ready: 1 });
  },

  async "listings page in running order, and count what is unfinished"(rig) {
    const [a, b, c] = await rig.add({}, {}, { priority: 1 }, { delay: 9000 });
    const request = { queue: "q", state: "ready", limit: 2, detail: "brief" } as const;
    const page = await rig.backend.list({ ...request, after: undefined });
    same([idsOf(page), idsOf(await rig.backend.list({ ...request, after: page[1] }))], [[c, a], [b]]);
    same(await rig.backend.ids({ queue: "q", states: ["ready"], after: a!, limit: 9 }), [b, c]);
    rig.clock.now += 70;
    same(
      (await rig.backend.depth("q")).find(({ state }) => state === "ready"),
      { state: "ready", count: 3, age: 70 },
    );
  },

  async "a count keeps to its stretch, and stops at its limit"(rig) {
    await rig.add({}, {}, {}, { tenant: "t" }, {}, { queue: "other" });
    const { now } = rig.clock;
    for (const job of await rig.claim({ max: 3 })) {
      await rig.settle(job, "done");
      rig.clock.now += 10;
    }
    const stretches = [
      { state: "done", from: now, to: now + 20 },
      { state: "done", from: now + 20, to: now + 21 },
      { state: "dead", from: 0, to: now + 99 },
      { state: "ready", from: -9, to: 9 },
    ] as const;
    same(await rig.backend.count("q", [...stretches], 100), [2, 1, 0, 2]);
    same(await rig.backend.count("q", [...stretches], 1), [1, 1, 0, 1]);
  },

  async "a retry may bring a payload, which a job in another state does not take"(rig) {
    const ids = await rig.add({}, {});
    await rig.modify("cancel", ids[0]);
    same(await rig.backend.modify("retry", ids, ["cancelled"], { edit: { payload: '"é😀"', errors: "[1]" } }), [
      ids[0],
    ]);
    same(
      (await rig.claim()).flatMap((job) => [job.payload, job.errors]),
      ['"é😀"', "[1]", "0", null],
    );
  },

  async "pruning takes only the finished jobs that are past their retention"(rig) {
    const ids = await rig.add({}, {}, {}, {}, {});
    const [old, dead, discarded, recent] = await rig.claim({ max: 4 });
    await rig.settle(old, "done");
    await rig.settle(dead, "dead");
    await rig.settle(discarded, "done", { keep: false });
    rig.clock.now += 100;
    await rig.settle(recent, "done");
    same(await rig.backend.prune([{ queue: "q", state: "done", retention: 100 }], 10), 1);
    same(await rig.backend.missing(ids), [old!.id, discarded!.id]);
  },
};
