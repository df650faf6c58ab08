import type { Dedup } from "../../store/store.js";
import { type Cases, has, idsOf, same } from "./rig.js";

export const FLOW: Cases = {
  async "an order key lets one job go at a time, through a retry and a death"(rig) {
    const key = { orderKey: "k" };
    const [a, b, c, other] = await rig.add(key, { ...key, priority: 9 }, key, { orderKey: "K" });
    const first = await rig.claim();
    same(idsOf(first), [a, other]);
    await rig.settle(first[0], "ready");
    const again = await rig.claim();
    same(idsOf(again), [a]);
    await rig.settle(again[0], "dead", { blocksKey: true });
    same(await rig.claim(), []);
    same(await rig.backend.keys("q", "k", 9), [{ name: "k", head: { id: a, state: "dead" }, blocked: 2 }]);
    await rig.modify("skip", a);
    same(idsOf(await rig.claim({ perKey: 5 })), [b, c]);
  },

  async "a dedup key ignores, replaces and throttles, within its queue and tenant"(rig) {
    const send = async (dedup: Dedup, payload = "0", tenant: string | null = null): Promise<string> =>
      (await rig.enqueue({ dedup, payload, tenant }))[0]!.outcome;
    const ignore: Dedup = { key: "i", mode: "ignore", window: null };
    const replace: Dedup = { key: "r", mode: "replace", window: null };
    const throttle: Dedup = { key: "t", mode: "throttle", window: 500 };
    same((await Promise.all([send(ignore), send(ignore), send(ignore, "0", "acme")])).sort(), [
      "created",
      "created",
      "duplicate",
    ]);
    same(
      [await send(replace, "1"), await send(replace, "2"), await send(throttle, "3")],
      ["created", "replaced", "created"],
    );
    const jobs = await rig.claim();
    same(
      jobs.map((job) => job.payload),
      ["0", "0", "2", "3"],
    );
    same([await send(replace), await send(throttle), await send(ignore)], ["created", "created", "duplicate"]);
    has(await rig.backend.stats("q"), { ready: 1, scheduled: 1 });
    same([await rig.backend.forget("q", null, 9), await send(ignore)], [4, "created"]);
  },

  async "a concurrency limit holds over claims that overlap"(rig) {
    await rig.add(...new Array(9).fill({}));
    const flow = { limit: { concurrency: 3 }, lanes: null };
    const jobs = (await Promise.all([1, 2, 3].map(() => rig.claim({ flow, max: 2 })))).flat();
    same([jobs.length, (await rig.backend.usage("q", null, 0)).running], [3, 3]);
    await rig.settle(jobs[0], "done");
    same((await rig.claim({ flow })).length, 1);
  },

  async "a rate counts costs over its window, and a refund gives them back"(rig) {
    await rig.add(...new Array(4).fill({ cost: 2 }));
    const flow = { limit: { rate: { max: 5, per: 6400 } }, lanes: null };
    has(await rig.backend.claim(rig.request({ flow, dryRun: true })), { jobs: [], unfinished: true });
    const jobs = await rig.claim({ flow });
    same(jobs.length, 2);
    has(await rig.backend.claim(rig.request({ flow })), { jobs: [], retryAt: rig.clock.now + 6400 });
    await rig.settle(jobs[0], "ready", { refundAt: rig.clock.now });
    same((await rig.backend.usage("q", null, 6400)).spent, 2);
    rig.clock.now += 6400;
    same((await rig.claim({ flow })).length, 2);
  },

  async "tenants are served in turn, each within its own limit"(rig) {
    await rig.add(...["a", "a", "a", "a", "b", "b", "b", "paused"].map((tenant) => ({ tenant })));
    const lanes = { fair: true, named: { paused: { concurrency: 0 }, a: {} }, others: { concurrency: 2 } };
    same(
      (await rig.claim({ flow: { limit: {}, lanes } })).map((job) => job.tenant),
      ["a", "b", "a", "b", "a", "a"],
    );
  },

  async "nothing is claimed under an outdated version of the queue's record"(rig) {
    await rig.add({});
    await rig.backend.writeRecord({ kind: "queue", name: "q", value: "{}" });
    has(await rig.backend.claim(rig.request()), { jobs: [], stale: true });
    same((await rig.claim({ version: (await rig.backend.readRecords("queue"))[0]!.version })).length, 1);
  },
};
