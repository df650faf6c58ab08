import { defineQueue, PermanentError } from "aftercommit";
import { events, expect, NO_JOBS, range, take, test } from "../support/test.mjs";

const QUEUES = ["a", "b", "c", "d", "e", "f"];

/** Topics, order keys, hand-overs, dead letters and parents, all across shards. `stop` checks what became of them. */
async function startLoad(store) {
  const [producer, consumer] = [await store.connect(), await store.connect()];
  const policy = {
    lease: "2s",
    retry: { attempts: Infinity, backoff: 10 },
    deadLetter: "failed",
    order: { dead: "skip" },
  };
  for (const name of QUEUES) {
    await producer.subscribe("t", name);
    consumer.work(defineQueue(name, policy), async (job) => {
      if (job.payload % 7 === 0) throw new PermanentError("no");
      await job.handOver("effects", [name, job.payload], { orderKey: `${name} ${job.orderKey}` });
    });
  }
  consumer.work(defineQueue("parents", { lease: "2s" }), (job) => job.payload);
  consumer.work(defineQueue("children", { lease: "2s" }), async (job) =>
    job.handOver("sums", (await job.parents())[0].result),
  );

  const fates = { t: new Map(), workflow: new Map() };
  let isProducing = true;
  const produce = async (kind, send) => {
    for (let n = 0; isProducing; n++) {
      const fate = await send(n).then(
        () => "stored",
        ({ code }) => code,
      );
      expect(["stored", "OUTCOME_UNKNOWN", "STORE_UNAVAILABLE"]).toContain(fate);
      fates[kind].set(n, fate);
      await new Promise((resolve) => setTimeout(resolve, 15));
    }
  };
  const producing = Promise.all([
    produce("t", (n) => producer.publish("t", n, { orderKey: `k${n % 5}` })),
    produce("workflow", (n) =>
      producer.enqueueWorkflow({
        parent: { queue: "parents", payload: n },
        child: { queue: "children", payload: n, after: ["parent"] },
      }),
    ),
  ]);

  /** What was stored came once, and what was refused never. */
  const expectOnce = (numbers, kind, isMeant = () => true) => {
    expect(new Set(numbers).size).toBe(numbers.length);
    const stored = [...fates[kind]].filter(([n, fate]) => fate === "stored" && isMeant(n)).map(([n]) => n);
    expect(numbers.filter((n) => fates[kind].get(n) !== "OUTCOME_UNKNOWN").sort((a, b) => a - b)).toEqual(stored);
  };
  const takeAll = async (queue) => {
    const all = [];
    for (let some = [0]; some.length > 0; all.push(...some)) some = await take(producer, queue, { runs: true });
    return all;
  };
  return {
    progress: () => events(consumer, "done", 150),
    async stop() {
      isProducing = false;
      await producing;
      const isIdle = async () => {
        const stats = await Promise.all([...QUEUES, "parents", "children"].map((queue) => producer.stats(queue)));
        const nodes = [...store.server.nodes, store.server.replica ?? []].flat();
        const pending = await Promise.all(nodes.map((node) => node.call("keys", "*}tasks").catch(() => [])));
        return [...pending.flat(), ...stats.map((counts) => ({ ...counts, done: 0, dead: 0 }))];
      };
      for (const _ of range(2)) await expect.poll(isIdle).toEqual(range(8).map(() => NO_JOBS));

      const effects = await takeAll("effects");
      const perQueue = QUEUES.map((name) => effects.filter(([queue]) => queue === name).map(([, n]) => n));
      for (const numbers of perQueue) {
        expectOnce(numbers, "t", (n) => n % 7 !== 0);
        // An event of unknown outcome reached every subscriber or none.
        expect(numbers.toSorted()).toEqual(perQueue[0].toSorted());
        const known = numbers.filter((n) => fates.t.get(n) === "stored");
        expect(known.toSorted((a, b) => (a % 5) - (b % 5))).toEqual(
          known.toSorted((a, b) => (a % 5) - (b % 5) || a - b),
        );
      }
      const failed = (await takeAll("failed")).sort((a, b) => a - b);
      expect(failed).toEqual([...new Set(failed)].flatMap((n) => QUEUES.map(() => n)));
      expectOnce([...new Set(failed)], "t", (n) => n % 7 === 0);
      expectOnce(await takeAll("sums"), "workflow");
    },
  };
}

test("nothing is lost or doubled while slots move and each node is killed and restarted", { timeout: 180_000 }, async ({
  newStore,
}) => {
  const store = await newStore.onOwnServer("cluster");
  const { nodes, moveSlot } = store.server;
  const load = await startLoad(store);
  for (const [at, from] of nodes.entries()) {
    await load.progress();
    const slot = await from.call("cluster", "keyslot", (await from.call("keys", "*}jobs"))[0]);
    const to = nodes[(at + 1) % 3];
    await moveSlot(slot, from, to, async () => {
      // Until a client has been turned away from the split slot.
      await from.call("config", "resetstat");
      await expect.poll(() => from.call("info", "errorstats")).toContain("errorstat_ASK");
    });
    expect([
      await from.call("cluster", "countkeysinslot", slot),
      await to.call("cluster", "countkeysinslot", slot),
    ]).toEqual([0, expect.toSatisfy((count) => count > 0)]);
    await load.progress();
    await to.stop();
    await to.start();
    await expect.poll(() => to.call("cluster", "info")).toContain("cluster_state:ok");
  }
  await load.progress();
  await load.stop();
});

test("clients follow a failover, and one can start from another node", { timeout: 120_000 }, async ({ newStore }) => {
  const store = await newStore.onOwnServer(
    "cluster",
    { "cluster-node-timeout": 3000, "repl-diskless-sync-delay": 0 },
    { withReplica: true },
  );
  const { nodes, replica } = store.server;
  const load = await startLoad(store);
  await load.progress();
  // A planned one loses no write.
  await replica.call("cluster", "failover");
  await expect.poll(async () => (await nodes[0].call("role"))[0]).toBe("slave");
  await nodes[0].stop();
  await load.progress();
  await store.connect({}, store.urlWith(`nodes=127.0.0.1:${nodes[1].port}`));
  await load.stop();
});
