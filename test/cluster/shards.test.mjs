import { defineQueue, PermanentError } from "aftercommit";
import { move } from "aftercommit/relay";
import { redisStore } from "aftercommit/store/redis";
import { Cluster } from "ioredis";
import { test } from "../support/cli.mjs";
import { startProcess } from "../support/processes.mjs";
import { bulk, errorOf, expect, NO_JOBS, range, take, untilStats } from "../support/test.mjs";

const QUEUES = range(12).map((n) => `q${n}`);
const queueOn = async (node) => (await node.call("keys", "*}ready:*"))[0].split(":").at(-1);

test("queues spread over the shards, through a URL of any node or a Cluster client", async ({ cli, store }) => {
  const own = new Cluster([store.serverUrl], { lazyConnect: true });
  const client = await store.connect({}, redisStore(own, { prefix: `${store.schema}:` }));
  for (const queue of QUEUES) await client.enqueue(queue, queue);
  const [{ redis }] = await store.keys();
  for (const node of redis.nodes("master")) {
    expect(await node.keys(`${store.schema}:*ready:*`)).not.toEqual([]);
    const other = await store.connect({}, store.url.replace(/:\d+/, `:${node.options.port}`));
    expect(await other.queues.list()).toHaveLength(QUEUES.length);
  }
  expect((await cli.json("doctor")).findings[0].message).toContain("a cluster of 3 shards");
});

/** It kills itself as it is about to send the `nth` step of a shipment. */
function dieAtArrival({ nth }) {
  const { Socket } = process.getBuiltinModule("node:net");
  const { write } = Socket.prototype;
  let seen = 0;
  Socket.prototype.write = function (data, ...rest) {
    if (/evalsha/i.test(data) && String(data).includes('"step":') && ++seen === nth)
      process.kill(process.pid, "SIGKILL");
    return write.call(this, data, ...rest);
  };
}

const CALLS = {
  publish: ({ client }) => client.publish("t", "sent"),
  workflow: ({ client, queues }) =>
    client.enqueueWorkflow(
      Object.fromEntries(queues.map((queue, at) => [queue, { queue, payload: "sent", after: queues.slice(0, at) }])),
    ),
  "hand-over": ({ client, queues }) =>
    void client.work("first", (job) => Promise.all(queues.map((queue) => job.handOver(queue, "sent"))).then(() => {})),
};

test.for(Object.keys(CALLS).flatMap((call) => [1, 4].map((nth) => [call, nth])))(
  "a %s whose sender dies at step %i reaches every queue once",
  async ([call, nth], { client, store }) => {
    for (const queue of QUEUES) await client.subscribe("t", queue);
    await client.enqueue("first", 0);
    const sender = startProcess(store, CALLS[call], { queues: QUEUES, nth }, { before: dieAtArrival });
    expect(await sender.exited).toEqual([null, "SIGKILL"]);
    const ran = [];
    for (const consumer of [client, await store.connect()]) consumer.work(QUEUES, (job) => void ran.push(job.queue));
    for (const queue of QUEUES) await untilStats(client, queue, { done: 1 });
    await expect
      .poll(async () => (await store.keys()).filter(({ name }) => /^(shipment|tasks|chain)/.test(name)))
      .toEqual([]);
    expect(call === "workflow" ? ran : ran.sort()).toEqual(call === "workflow" ? QUEUES : QUEUES.toSorted());
    for (const queue of QUEUES) expect(await client.stats(queue)).toEqual({ ...NO_JOBS, done: 1 });
  },
);

test("a large call whose sender dies half way arrives whole and in order", async ({ client, store }) => {
  const send = ({ client }) =>
    client.enqueueMany(
      "q",
      Array.from({ length: 10_000 }, (_, payload) => ({ payload })),
    );
  await startProcess(store, send, { nth: 2 }, { before: dieAtArrival }).exited;
  expect((await client.stats("q")).ready).toBeLessThan(10_000);
  const ran = [];
  client.work("q", (job) => void ran.push(job.payload));
  await untilStats(client, "q", { done: 10_000 });
  expect(ran).toEqual(range(10_000));
});

test("while a shard is down, calls that need it fail cleanly, and its dead letters and children wait for it", async ({
  newStore,
}) => {
  const store = await newStore.onOwnServer("cluster");
  const client = await store.connect({ timeout: "2s" });
  for (const queue of QUEUES) await client.subscribe("t", queue).then(() => client.enqueue(queue, 0));
  const [up, , down] = store.server.nodes;
  const [near, far] = [await queueOn(up), await queueOn(down)];
  for (const queue of QUEUES) await client.queues.purge(queue);
  const source = defineQueue(near, { deadLetter: far });
  const [, parent] = await client.enqueueMany(source, bulk(2));
  await client.enqueue(far, "child", { after: [parent.id] });
  await down.stop();
  // A write on a socket whose end is not yet known would have an unknown outcome.
  await errorOf(client.stats(far));

  for (const call of [() => client.enqueue(far, 1), () => client.publish("t", 1)]) {
    expect(await errorOf(call)).toMatchObject({
      code: "STORE_UNAVAILABLE",
      message: expect.stringContaining("Nothing was written"),
    });
  }
  client.work(source, (job) => (job.payload === 0 ? Promise.reject(new PermanentError("no")) : undefined));
  await untilStats(client, near, { done: 1, dead: 1 });
  await down.start();
  await untilStats(client, far, { ready: 2 });
  expect((await take(client, far)).sort()).toEqual([0, "child"]);
  expect(await client.stats(near)).toEqual({ ...NO_JOBS, done: 1, dead: 1 });
});

test("a frozen shard holds up no delayed job or child on another, and its backlog of hand-overs costs linear work", async ({
  newStore,
}) => {
  const store = await newStore.onOwnServer("cluster");
  const client = await store.connect({ timeout: "10m" });
  for (const queue of QUEUES) await client.enqueue(queue, 0);
  const [up, , frozen] = store.server.nodes;
  const [near, far] = [await queueOn(up), await queueOn(frozen)];
  for (const queue of QUEUES) await client.queues.purge(queue);
  await frozen.call("client", "pause", 600_000, "write");
  const worker = client.work(near, () => "ran");
  const { child } = await client.enqueueWorkflow({
    parent: { queue: near, payload: 0, delay: 200 },
    child: { queue: near, payload: 0, after: ["parent"] },
  });
  expect(await client.jobs.wait(child.id)).toBe("ran");
  await worker.stop();

  await frozen.stop();
  await client.enqueueMany(near, bulk(200, { orderKey: "k" }));
  const sender = client.work(near, (job) => job.handOver(far, job.payload, { orderKey: "k" }));
  await untilStats(client, near, { done: 202 });
  await frozen.start();
  await up.call("config", "resetstat");
  await untilStats(client, far, { ready: 1, blocked: 199 });
  expect(Number(/cmdstat_lindex:calls=(\d+)/.exec(await up.call("info", "commandstats"))[1])).toBeLessThan(200 * 10);
  await sender.stop();
  expect(await take(client, far, { runs: true })).toEqual(range(200));
});

test("a move takes the jobs that are still between shards", async ({ client, store, newStore }) => {
  for (const queue of QUEUES) await client.subscribe("t", queue);
  await startProcess(store, CALLS.publish, { nth: 1 }, { before: dieAtArrival }).exited;
  expect(await move({ from: store.url, to: (await newStore("sqlite")).url })).toMatchObject({
    jobs: QUEUES.length,
    left: 0,
  });
});
