import { bulk, deferred, errorOf, expect, NO_JOBS, range, test, untilStats } from "../support/test.mjs";

test("data and jobs commit together", async ({ client, store }) => {
  const effects = await store.effects();
  const value = await client.transaction(async (tx) => {
    await effects.add(tx, "order");
    await client.enqueue("q", 1, { tx });
    await client.enqueueMany("q", bulk(2500), { tx });
    expect(await tx.query(store.sql("select value from {effect}"))).toEqual([{ value: "order" }]);
    expect(await client.stats("q")).toEqual(NO_JOBS);
    return "returned";
  });
  expect(value).toBe("returned");
  expect(await effects.all()).toEqual(["order"]);
  expect((await client.stats("q")).ready).toBe(2501);
});

test("data and jobs roll back together", async ({ client, store }) => {
  const effects = await store.effects();
  const declined = new Error("declined");
  const work = async (tx) => {
    await effects.add(tx, "order");
    await client.enqueue("q", 1, { tx });
    await client.enqueueMany("q", bulk(2500), { tx });
    throw declined;
  };
  expect(await errorOf(client.transaction(work))).toBe(declined);
  expect(await effects.all()).toEqual([]);
  expect(await client.stats("q")).toEqual(NO_JOBS);
});

test("a job in a savepoint that is rolled back is gone", async ({ client }) => {
  await client.transaction(async (tx) => {
    await client.enqueue("q", "kept", { tx });
    await tx.query("savepoint s");
    await client.enqueue("q", "undone", { tx });
    await tx.query("rollback to s");
  });
  expect((await client.jobs.list("q")).jobs).toMatchObject([{ payload: "kept" }]);
});

test("a finished transaction cannot be used", async ({ client }) => {
  const tx = await client.transaction((open) => open);
  expect((await errorOf(client.enqueue("q", 1, { tx }))).code).toBe("TRANSACTION_FINISHED");
  expect((await errorOf(tx.query("select 1"))).code).toBe("TRANSACTION_FINISHED");
  expect(await client.stats("q")).toEqual(NO_JOBS);
});

const ENDINGS = [
  "COMMIT",
  "-- done\ncommit",
  "/* done */ end",
  "select ';'; commit",
  "select 1 as a$b$; commit; select 1 as a$b$",
];

test.for(ENDINGS)("%j cannot end the transaction behind its back", async (sql, { client }) => {
  const error = await errorOf(
    client.transaction(async (tx) => {
      await client.enqueue("q", 1, { tx });
      await tx.query(sql);
    }),
  );
  expect(error.code).toBe("INVALID_TRANSACTION");
  expect(await client.stats("q")).toEqual(NO_JOBS);
});

test("another caller's enqueue does not join an open transaction", async ({ client }) => {
  const [opened, sent] = [deferred(), deferred()];
  const failing = client.transaction(async (tx) => {
    await client.enqueue("q", "inside", { tx });
    opened.resolve();
    await sent.promise;
    throw new Error("undo");
  });
  await opened.promise;
  const outside = client.enqueue("q", "outside");
  setImmediate(() => setImmediate(sent.resolve));
  await Promise.all([errorOf(failing), outside]);
  expect((await client.jobs.list("q")).jobs).toMatchObject([{ payload: "outside" }]);
});

test("overlapping transactions each keep their own fate", async ({ client, store }) => {
  const effects = await store.effects();
  const place = (n) =>
    client.transaction(async (tx) => {
      await effects.add(tx, n);
      await client.enqueue("q", String(n), { tx });
      if (n % 3 === 0) throw new Error("undo");
    });
  await Promise.allSettled(range(60).map(place));
  const kept = range(60)
    .filter((n) => n % 3)
    .map(String)
    .sort();
  expect(await effects.all()).toEqual(kept);
  expect((await client.jobs.list("q")).jobs.map((job) => job.payload).sort()).toEqual(kept);
});

test.for(["the driver's connection", "any object with query"])("%s serves as tx", async (form, { client, store }) => {
  const { handle, query } = await store.driver();
  const tx = form === "any object with query" ? { query } : handle;
  const ran = [];
  client.work("q", (job) => void ran.push(job.payload));
  for (const ending of ["rollback", "commit"]) {
    await query(store.isSqlite ? "begin immediate" : "begin");
    await client.enqueue("q", ending, { tx });
    const results = await client.enqueueMany("q", [{ payload: `${ending} 2` }, { payload: `${ending} 3` }], { tx });
    await query(ending);
    expect((await client.jobs.get(results[1].id))?.payload).toBe(ending === "commit" ? "commit 3" : undefined);
  }
  await untilStats(client, "q", { done: 3 });
  expect(ran).toEqual(["commit", "commit 2", "commit 3"]);
});

test("what is not an open transaction is refused as tx", async ({ client, store }) => {
  const { handle } = await store.driver();
  expect((await errorOf(client.enqueue("q", 1, { tx: handle }))).code).toBe("TRANSACTION_FINISHED");
  for (const tx of [null, {}, "tx", Promise.resolve()]) {
    expect((await errorOf(client.enqueue("q", 1, { tx }))).code).toBe("INVALID_TRANSACTION");
  }
  expect(await client.stats("q")).toEqual(NO_JOBS);
});

test("close lets an open transaction commit", async ({ client, store }) => {
  const [opened, closing] = [deferred(), deferred()];
  const committed = client.transaction(async (tx) => {
    opened.resolve();
    await closing.promise;
    await client.enqueue("q", 1, { tx });
  });
  await opened.promise;
  const closed = client.close();
  setImmediate(closing.resolve);
  await Promise.all([committed, closed]);
  expect((await (await store.connect()).stats("q")).ready).toBe(1);
});

test("words that would end the transaction pass in text, comments and expressions", async ({ client }) => {
  const sql = `select case when true then 'a; commit' end as "b; end" -- ; rollback`;
  expect(await client.transaction((tx) => tx.query(sql))).toEqual([{ "b; end": "a; commit" }]);
});

test("a transaction on another database is refused, and one of another client is joined", async ({ client, store }) => {
  const enqueueIn = (other) => other.transaction((tx) => client.enqueue("q", 1, { tx }));
  expect((await errorOf(enqueueIn(await store.connect({}, "memory:")))).code).toBe("INVALID_TRANSACTION");
  await enqueueIn(await store.connect());
  expect(await client.stats("q")).toEqual({ ...NO_JOBS, ready: 1 });
});
