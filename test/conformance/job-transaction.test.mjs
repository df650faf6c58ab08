import { defineQueue } from "aftercommit";
import { inject } from "vitest";
import { aborted, bulk, deferred, errorOf, expect, next, range, test, untilStats } from "../support/test.mjs";

const twice = defineQueue("q", { retry: { attempts: 2, backoff: 0 } });

test("the writes, the next job and done commit as one", async ({ client, store }) => {
  const effects = await store.effects();
  const { id } = await client.enqueue("q", "paid");
  const seen = deferred();
  client.work("q", async (job) => {
    await job.transaction(async (tx) => {
      await effects.add(tx, job.payload);
      await client.enqueue("next", 1, { tx });
      return { ok: true };
    });
    seen.resolve([await client.jobs.get(id), await effects.all(), (await client.stats("next")).ready]);
  });
  expect(await seen.promise).toMatchObject([{ state: "done", result: { ok: true } }, ["paid"], 1]);
});

test("each of many jobs has its effect once, while others beside it fail", async ({ client, store }) => {
  const effects = await store.effects();
  await client.enqueueMany(twice, bulk(400));
  const handler = (job) =>
    job.transaction(async (tx) => {
      await effects.add(tx, job.payload);
      if (job.payload % 10 === 0) await tx.query("select * from no_such_table");
      if (job.payload % 3 === 0 && job.attempt === 1) throw new Error("first try");
    });
  client.work(twice, handler, { concurrency: 50 });
  (await store.connect()).work(twice, handler, { concurrency: 50 });
  await untilStats(client, "q", { done: 360, dead: 40 });
  expect(await effects.all()).toEqual(
    range(400)
      .filter((n) => n % 10)
      .map(String)
      .sort(),
  );
});

test("a handler that throws after its commit is not run again", async ({ client, store }) => {
  const effects = await store.effects();
  await client.enqueue(twice, 1);
  const worker = client.work(twice, async (job) => {
    await job.transaction((tx) => effects.add(tx, job.attempt));
    throw new Error("too late");
  });
  await next(client, "done");
  await worker.stop();
  await untilStats(client, "q", { done: 1 });
  expect(await effects.all()).toEqual(["1"]);
  expect(store.warnings()).toContain("threw after its transaction");
});

test("a worker that lost its lease cannot commit", async ({ client, store }) => {
  const effects = await store.effects();
  const [started, takenOver, refused] = [deferred(), deferred(), deferred()];
  const { id } = await client.enqueue("q", 1);
  client.work(
    "q",
    async (job) => {
      started.resolve();
      await takenOver.promise;
      refused.resolve(await errorOf(job.transaction((tx) => effects.add(tx, "stale"))));
    },
    { concurrency: 1 },
  );
  await started.promise;
  // The new holder is still running, so only the claim tells the two apart.
  const other = await store.connect({ clock: () => store.clock() + 60_000 });
  const [delivery] = await other.receive("q", { wait: "20s" });
  takenOver.resolve();
  expect((await refused.promise).code).toBe("LEASE_LOST");
  expect(await effects.all()).toEqual([]);
  await delivery.ack("second");
  expect(await client.jobs.get(id)).toMatchObject({ state: "done", result: "second" });
});

test("a job that was cancelled cannot commit, even before its worker hears of it", async ({ store }) => {
  const effects = await store.effects();
  const [client, operator] = [await store.connect({ wakeups: false }), await store.connect({ wakeups: false })];
  const refused = deferred();
  await client.enqueue("q", 1);
  client.work("q", async (job) => {
    await operator.jobs.cancel(job.id);
    refused.resolve(await errorOf(job.transaction((tx) => effects.add(tx, "late"))));
  });
  expect((await refused.promise).code).toBe("JOB_CANCELLED");
  expect(await effects.all()).toEqual([]);
  await untilStats(client, "q", { cancelled: 1 });
});

test('commit "always" keeps the writes of each failed attempt, with its failure', async ({ client, store }) => {
  const effects = await store.effects();
  const { id } = await client.enqueue(twice, 1);
  const work = (job) => async (tx) => {
    await effects.add(tx, `try ${job.attempt}`);
    if (job.attempt === 1) throw new Error("declined");
    await tx.query("select * from no_such_table");
  };
  client.work(twice, (job) => job.transaction(work(job), { commit: "always" }));
  await untilStats(client, "q", { dead: 1 });
  expect(await effects.all()).toEqual(["try 1", "try 2"]);
  const { errors } = await client.jobs.get(id);
  expect(errors).toMatchObject([{ message: "declined" }, { message: expect.stringContaining("no_such_table") }]);
});

test('commit "never" drops the writes, and the outcome is still recorded', async ({ client, store }) => {
  const effects = await store.effects();
  const { id } = await client.enqueue("q", 1);
  client.work("q", (job) => job.transaction((tx) => effects.add(tx, "trial").then(() => "fine"), { commit: "never" }));
  expect(await client.jobs.wait(id)).toBe("fine");
  expect(await effects.all()).toEqual([]);
});

test("a timeout rolls back a transaction that is still open", async ({ client, store }) => {
  const effects = await store.effects();
  const queue = defineQueue("q", { timeout: 300, retry: { attempts: 1 } });
  const { id } = await client.enqueue(queue, 1);
  client.work(queue, (job) => job.transaction((tx) => effects.add(tx, "slow").then(() => aborted(job.signal))));
  await untilStats(client, "q", { dead: 1 });
  expect((await client.jobs.get(id)).errors).toMatchObject([{ code: "JOB_TIMEOUT" }]);
  expect(await effects.all()).toEqual([]);
});

test("a job has one transaction", async ({ client }) => {
  const second = deferred();
  await client.enqueue("q", 1);
  client.work("q", async (job) => {
    await job.transaction(() => {});
    second.resolve(await errorOf(job.transaction(() => {})));
  });
  expect((await second.promise).code).toBe("TRANSACTION_FINISHED");
});

test("a transaction that the handler did not await still decides the job", async ({ client }) => {
  const { id } = await client.enqueue(twice, 1);
  client.work(twice, (job) => void job.transaction((tx) => tx.query("select * from no_such_table")));
  expect((await errorOf(client.jobs.wait(id))).code).toBe("JOB_DEAD");
});

test("a commit that the database refuses fails the attempt", async ({ client, store, skip }) => {
  if (store.isMysql) skip("It checks no constraint at the commit.");
  await client.transaction(async (tx) => {
    await tx.query(store.sql("create table {parent} (id integer primary key)"));
    await tx.query(store.sql("create table {child} (id integer references {parent} deferrable initially deferred)"));
    await tx.query(store.sql("insert into {parent} values (0), (1), (3), (4)"));
  });
  const results = await client.enqueueMany(twice, bulk(5));
  client.work(twice, (job) =>
    job.transaction((tx) => tx.query(store.sql("insert into {child} values (?)"), [job.payload])),
  );
  await untilStats(client, "q", { done: 4, dead: 1 });
  expect((await client.jobs.get(results[2].id)).errors[1].message).toMatch(/foreign key/i);
});

test("a snooze that is caught inside the transaction still rolls it back", async ({ client, store }) => {
  const effects = await store.effects();
  const { id } = await client.enqueue("q", 1);
  let runs = 0;
  client.work("q", (job) =>
    job.transaction(async (tx) => {
      await effects.add(tx, ++runs);
      if (runs < 3) await errorOf(() => job.snooze(0));
    }),
  );
  await client.jobs.wait(id);
  expect(await effects.all()).toEqual(["3"]);
});

// On SQLite a statement holds the event loop, so nothing can stop it.
if (inject("store") !== "sqlite")
  test("a timeout stops the running statement, and frees its locks", async ({ client, store }) => {
    const effects = await store.effects();
    const queue = defineQueue("q", { timeout: "2s", retry: { attempts: 2, backoff: 0 } });
    const { id } = await client.enqueue(queue, 1);
    client.work(queue, (job) =>
      job.transaction(async (tx) => {
        await tx.query(store.sql(store.isMysql ? "select * from {effect} for update" : "lock table {effect}"));
        await effects.add(tx, job.attempt);
        if (job.attempt === 1) await tx.query(store.isMysql ? "select sleep(60)" : "select pg_sleep(60)");
      }),
    );
    await client.jobs.wait(id);
    expect(await effects.all()).toEqual(["2"]);
    expect(store.warnings()).not.toContain("ignores job.signal");
  });
