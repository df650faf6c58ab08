import { existsSync } from "node:fs";
import { join } from "node:path";
import { defineQueue, defineTopic, PermanentError } from "aftercommit";
import { move } from "aftercommit/relay";
import { toStore } from "../../dist/store/open.js";
import { test } from "../support/cli.mjs";
import { bulk, deferred, errorOf, expect, NO_JOBS, payloads, take } from "../support/test.mjs";

const QUEUES = ["q", "keyed", "paused", "child"];

async function fill(client) {
  const queue = defineQueue("q", { retention: "30d", retry: { backoff: "1h" }, fair: true });
  const [done] = await client.enqueueMany(queue, [
    { payload: "done", dedup: { key: "d", window: "1h" } },
    { payload: "retried" },
  ]);
  const [first, second] = await client.receive(queue, { max: 2 });
  await first.ack({ total: 1 });
  await second.nack({ error: "try again" });
  await client.jobs.cancel((await client.enqueue("q", "cancelled")).id);
  await client.enqueueMany("q", bulk(1100, { tenant: "😀", priority: -1, headers: { a: "b" } }));
  await client.enqueueMany("keyed", bulk(3, { orderKey: "k" }));
  await (await client.receive("keyed"))[0].nack({ error: new PermanentError("no") });
  const waiting = await client.enqueue("paused", "waiting");
  await client.queues.pause("paused");
  await client.enqueue("child", "child", { after: [done.id, waiting.id] });
  await client.declare(defineTopic("order.paid", { schema: { type: "object" } }));
  await client.subscribe("order.*", "q", { filter: { total: [1] } });
  await client.tenants.add("acme");
  await client.schedule("nightly", { queue: "q", cron: "0 3 1 1 *", payload: 1 });
}

/** All but the ids. */
async function contents(client) {
  const jobs = await Promise.all(QUEUES.map((queue) => client.jobs.list(queue, { limit: 1000 })));
  return {
    jobs: jobs.flatMap((page) => page.jobs).map(({ id, ...job }) => job),
    queues: await client.queues.list(),
    schedules: await client.schedules.list(),
    contracts: await client.contracts.list(),
    subscriptions: await client.subscriptions.list(),
    tenants: await client.tenants.list(),
  };
}

test("everything moves through all the stores and back, and still works", { timeout: 120_000 }, async ({
  cli,
  newStore,
}) => {
  let store = await newStore("sqlite");
  let client = await store.connect();
  await fill(client);
  const before = await contents(client);
  for (const kind of ["postgres", "redis", "mysql", "cluster", "sqlite"]) {
    const target = await newStore(kind);
    const report = await cli.json("move", "--from", store.url, "--to", target.url);
    expect(report).toEqual({ jobs: 1108, queues: 3, schedules: 1, subscriptions: 1, tenants: 1, left: 0 });
    expect([await client.stats("q"), await client.schedules.list()]).toEqual([NO_JOBS, []]);
    [store, client] = [target, await target.connect()];
    expect({ kind, ...(await contents(client)) }).toEqual({ kind, ...before });
  }
  expect((await client.enqueue("q", "twin", { dedup: { key: "d" } })).outcome).toBe("duplicate");
  expect([await take(client, "keyed"), await take(client, "paused"), await take(client, "child")]).toEqual([
    [],
    [],
    [],
  ]);
  await client.queues.resume("paused");
  await take(client, "paused");
  const [child] = await client.receive("child");
  expect(await client.jobs.parents(child.id)).toMatchObject([{ result: { total: 1 } }, { queue: "paused" }]);
});

test("a move that fails after any of its writes is completed by the next", async ({ newStore }) => {
  const [source, target] = [await newStore("sqlite"), await newStore("redis")];
  const client = await source.connect();
  await fill(client);
  const before = await contents(client);
  let writesLeft;
  const failing = async (url) => {
    const store = await toStore(url);
    const open = async (settings) => {
      const backend = await store.open(settings);
      for (const name of ["writeRecord", "modify", "hold"]) {
        const call = backend[name].bind(backend);
        backend[name] = (...args) =>
          call(...args).then((result) =>
            result !== false && --writesLeft === 0 ? Promise.reject(new Error("cut")) : result,
          );
      }
      return backend;
    };
    return { ...store, open };
  };
  const ends = { from: await failing(source.url), to: await failing(target.url) };
  let cuts = 0;
  do writesLeft = 1 + Math.floor(cuts++ / 4);
  while (
    await move(ends).then(
      () => false,
      ({ message }) => expect(message).toBe("cut") ?? true,
    )
  );
  expect(cuts).toBeGreaterThan(8);
  expect(await contents(await target.connect())).toEqual(before);
});

test("a move refuses a source with workers or without tables, and reports what a consumer holds", async ({
  cli,
  client,
  newStore,
}) => {
  const target = await newStore("redis");
  const worker = client.work("other", () => {});
  await client.workers.list();
  expect(await cli("move", "--to", target.url)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(`Process ${process.pid}`),
  });
  await worker.stop();
  await client.workers.list();

  await client.enqueueMany("q", bulk(3));
  const [held] = await client.receive("q");
  expect(await cli("move", "--to", target.url)).toMatchObject({
    status: 1,
    stdout: expect.stringContaining("Moved 2 jobs"),
    stderr: expect.stringContaining("still has 1 job,"),
  });
  await held.ack();
  expect(await cli.json("move", "--to", target.url)).toMatchObject({ jobs: 1, left: 0 });
  expect(payloads((await (await target.connect()).jobs.list("q")).jobs)).toEqual([1, 2, 0]);
  expect((await errorOf(move({ from: "memory:", to: target.url }))).message).toContain(
    "The source: The tables are not installed",
  );
});

test("a mistyped source file is named, and is not created", async ({ folder }) => {
  const path = join(folder, "typo.db");
  const { message } = await errorOf(move({ from: `sqlite:${path}`, to: "memory:" }));
  expect([message, existsSync(path)]).toEqual([expect.stringContaining("typo.db does not exist"), false]);
});

test("the relay command runs until it is told to stop", async ({ cli, client, newStore }) => {
  const target = await newStore("redis");
  const running = cli("relay", "--to", target.url, "--queues", "q,mail.*");
  for (const queue of ["local", "mail.eu"]) await client.enqueue(queue, 1);
  expect(await take(await target.connect(), "mail.eu", { wait: "20s" })).toEqual([1]);
  running.child.kill("SIGTERM");
  expect(await running).toMatchObject({ status: 0, stdout: "Moved 1 job.\n" });
  expect(await take(client, "local")).toEqual([1]);
});

test.for(["postgres", "mysql"])(
  "a move to %s waits for a dedup key that a transaction holds",
  async (kind, { client, store, newStore }) => {
    const target = await newStore(kind);
    const there = await target.connect();
    await client.enqueue("q", "moved", { dedup: { key: "k" } });
    const [held, ending] = [deferred(), deferred()];
    const open = errorOf(
      there.transaction(async (tx) => {
        held.resolve(await there.enqueue("q", "rolled back", { tx, dedup: { key: "k" } }));
        await ending.promise;
        throw new Error("Roll back");
      }),
    );
    await held.promise;
    expect(await errorOf(move({ from: store.url, to: target.url, timeout: "1s" }))).toMatchObject({
      code: "STORE_BUSY",
      message: expect.stringContaining("held a dedup key for 1s"),
    });

    const real = await toStore(target.url);
    const endingOnRefusal = async (settings) => {
      const backend = await real.open(settings);
      const write = backend.writeRecord.bind(backend);
      backend.writeRecord = (record) => write(record).finally(() => record.jobs && ending.resolve());
      return backend;
    };
    expect(await move({ from: store.url, to: { ...real, open: endingOnRefusal } })).toMatchObject({ jobs: 1, left: 0 });
    await open;
    expect(await take(there, "q")).toEqual(["moved"]);
  },
);
