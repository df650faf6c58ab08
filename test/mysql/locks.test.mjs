import { defineQueue } from "aftercommit";
import { startProcess } from "../support/processes.mjs";
import { bulk, deferred, errorOf, expect, NO_JOBS, range, take, test, untilStats } from "../support/test.mjs";

const LEVELS = ["read committed", "repeatable read"];

test.for(LEVELS.flatMap((level) => ["rollback", "commit"].map((ending) => [level, ending])))(
  "three transactions in %s enqueue on the same new keys while others claim and promote, and the first ends in %s",
  async ([level, ending], { client, store }) => {
    const ran = [];
    for (const consumer of [client, await store.connect()]) consumer.work("q", (job) => void ran.push(job.payload));
    const connections = await Promise.all(range(3).map(() => store.driver()));
    for (const round of range(5)) {
      await client.enqueueMany(
        "q",
        range(20).map((n) => ({ payload: "busy", delay: 1 + n * 10, orderKey: `k${round}` })),
      );
      const add = async ({ handle, query }, at) => {
        await query(store.begin(level));
        await query("select count(*) from {queue.dedup}");
        // The keys come in another order in each.
        const keys = [`a${round}`, `b${round}`, `c${round}`];
        const jobs = [...keys.splice(at), ...keys].map((key) => ({
          payload: key,
          orderKey: `k${round}`,
          dedup: { key, window: "1h" },
        }));
        return client.enqueueMany("q", jobs, { tx: handle });
      };
      await add(connections[0], 0);
      const others = [1, 2].map((at) => add(connections[at], at).then(() => connections[at].query("commit")));
      await store.untilLockWait();
      await connections[0].query(ending);
      await Promise.all(others);
    }
    await untilStats(client, "q", { done: 5 * 23 });
    expect([new Set(ran).size, store.warnings()]).toEqual([16, ""]);
  },
);

test("of two transactions that deadlock, the one that was rolled back is told so", async ({ client, store }) => {
  const connections = [await store.driver(), await store.driver()];
  const add = (at, key) => client.enqueue("q", `${at}${key}`, { dedup: { key }, tx: connections[at].handle });
  for (const [at, key] of ["a", "b"].entries()) await connections[at].query("begin").then(() => add(at, key));
  const results = await Promise.allSettled([add(0, "b"), add(1, "a")]);
  const loser = results.findIndex(({ status }) => status === "rejected");
  expect(results[loser].reason).toMatchObject({
    code: "TRANSACTION_ABORTED",
    message: expect.stringContaining("Run all of it again"),
  });
  expect((await errorOf(add(loser, "c"))).code).toBe("TRANSACTION_FINISHED");
  await connections[1 - loser].query("commit");
  expect((await take(client, "q")).sort()).toEqual([`${1 - loser}a`, `${1 - loser}b`]);
});

test("a transaction whose deadlock was caught commits nothing of what followed", async ({ client, store }) => {
  const { query } = await store.driver();
  await query("create table {account} (id int primary key); insert into {account} values (0), (1)");
  const locked = [deferred(), deferred()];
  const transfer = (at) =>
    client.transaction(async (tx) => {
      const lock = (id) => tx.query(store.sql("select 1 from {account} where id = ? for update"), [id]);
      await lock(at).then(locked[at].resolve);
      await locked[1 - at].promise;
      await lock(1 - at).catch(() => {});
      await client.enqueue("q", at, { tx });
    });
  const results = await Promise.allSettled([0, 1].map(transfer));
  expect(results.map(({ reason }) => reason?.code).sort()).toEqual(["TRANSACTION_ABORTED", undefined]);
  expect(await take(client, "q")).toEqual([results.findIndex(({ status }) => status === "fulfilled")]);
});

test("a deadlock of the queue's own transaction is tried again", async ({ client, store }) => {
  const [first, second] = await client.enqueueMany("q", bulk(2));
  const { query } = await store.driver();
  await query("create table {weight} (n int)");
  // The server rolls back the transaction that has written less.
  await query(`begin; insert into {weight} values ${range(100).map((n) => `(${n})`)}`);
  await query(`select 1 from {queue.job} where id = ${second.id} for update`);
  const cancelling = client.jobs.cancel([first.id, second.id]);
  await store.untilLockWait();
  await query(`select 1 from {queue.job} where id = ${first.id} for update`);
  await query("commit");
  expect(await cancelling).toBe(2);
});

test.for([
  "create table t (n int)",
  "/* x */ TRUNCATE t",
  "begin",
  "lock tables t write",
  "set autocommit = 1",
  "/*!50000 drop table t */",
])("%j, which commits by itself, is refused in a transaction", async (sql, { client }) => {
  const run = (tx) =>
    client
      .enqueue("q", 1, { tx })
      .then(() => tx.query("create temporary table t (n int)"))
      .then(() => tx.query(sql));
  expect((await errorOf(client.transaction(run))).code).toBe("INVALID_TRANSACTION");
  expect(await client.stats("q")).toEqual(NO_JOBS);
});

test("a process that freezes between its last write and its commit loses the job's lock", async ({ client, store }) => {
  await client.enqueue("q", 1);
  const before = () => {
    const { Socket } = process.getBuiltinModule("node:net");
    const { write } = Socket.prototype;
    Socket.prototype.write = function (data, ...rest) {
      if (data.includes("release savepoint")) process.kill(process.pid, "SIGSTOP");
      return write.call(this, data, ...rest);
    };
  };
  const work = ({ client, defineQueue, send }) =>
    client.work(defineQueue("q", { lease: 500 }), (job) => job.transaction(() => void send("open")));
  await startProcess(store, work, {}, { before, options: { timeout: "1s" } }).received();
  expect(await take(client, defineQueue("q", { lease: 500 }), { wait: "30s" })).toEqual([1]);
});

test("an open transaction with every kind of job holds up no worker, operator or other producer", async ({
  client,
  store,
}) => {
  const queue = defineQueue("q", { fair: true, limit: { concurrency: 50 }, retention: "none" });
  const options = { tenant: "t", orderKey: "k", expiresIn: "1h" };
  const [parent] = await client.enqueueMany(queue, [{ payload: 0, ...options, dedup: { key: "d" } }, ...bulk(3)]);
  const { handle, query } = await store.driver();
  await query(store.begin("repeatable read"));
  const jobs = [
    options,
    { ...options, dedup: { key: "d" } },
    { after: [parent.id], ifParentFails: "run" },
    { delay: 1 },
    { dedup: { key: "e" } },
  ];
  await client.enqueueMany(
    queue,
    jobs.map((job) => ({ payload: "open", ...job })),
    { tx: handle },
  );

  const other = await store.connect({ timeout: "2s" });
  await other.enqueueMany(queue, bulk(3, options));
  await other.jobs.cancel((await other.enqueue(queue, 0, { dedup: { key: "f" } })).id);
  await Promise.all([other.queues.list(), other.queues.blockedKeys(queue)]);
  const ran = [];
  other.work(queue, (job) => job.transaction(() => void ran.push(job.payload)));
  await expect.poll(() => ran).toHaveLength(7);
  await query("commit");
  await expect.poll(() => ran).toHaveLength(11);
  expect(store.warnings()).toBe("");
});

test("an open transaction holds up no statement whose list covers most of a table", async ({ client, store }) => {
  const queue = defineQueue("q", { retention: "none" });
  const { handle, query } = await store.driver();
  const other = await store.connect({ timeout: "4s" });
  const parents = await client.enqueueMany("parents", bulk(3));
  const children = await client.transaction(async (tx) => {
    await client.enqueueMany(
      "keyed",
      ["a", "b", "c"].map((orderKey) => ({ payload: orderKey, orderKey })),
      { tx },
    );
    return client.enqueueMany(
      "children",
      parents.map(({ id }) => ({ payload: 0, after: [id] })),
      { tx },
    );
  });
  const many = await client.enqueueMany(queue, bulk(2000));
  await query(store.begin("repeatable read"));
  await client.enqueue("open", 0, { orderKey: "k", after: [parents[0].id], dedup: { key: "d" }, tx: handle });

  expect(await take(other, "keyed")).toEqual(["a", "b", "c"]);
  expect([
    await other.jobs.delete(children[2].id),
    await take(other, "parents"),
    await take(other, "children"),
  ]).toEqual([1, [0, 1, 2], [0, 0]]);
  expect(await other.jobs.cancel(many.slice(1000).map(({ id }) => id))).toBe(1000);
  // Pruning may take some of them first.
  await other.jobs.delete(many.slice(1000).map(({ id }) => id));
  expect(await other.stats("q")).toEqual({ ...NO_JOBS, ready: 1000 });
  other.workBatch(queue, (batch) => batch.transaction(() => {}), { size: 1000 });
  await untilStats(client, "q", {});
  expect(store.warnings()).toBe("");
});

test("an enqueue in a serializable transaction holds up no other producer", async ({ client, store }) => {
  const { handle, query } = await store.driver();
  await query(store.begin("serializable"));
  await client.enqueueMany("q", bulk(2), { tx: handle });
  expect((await (await store.connect({ timeout: "4s" })).enqueue("q", 1)).outcome).toBe("created");
});

test("many transactions on one new dedup key make one job, whatever the driver's row options", async ({ store }) => {
  const client = await store.connect(
    { timeout: "4s" },
    store.urlWith("connections=20&rowsAsArray=true&typeCast=false"),
  );
  const add = (tx) => client.enqueue("q", 1, { dedup: { key: "k" }, tx });
  const results = await Promise.all(
    range(20).map(() => client.transaction((tx) => add(tx).then((result) => add(tx).then(() => result)))),
  );
  expect([results.filter(({ outcome }) => outcome === "created").length, (await client.stats("q")).ready]).toEqual([
    1, 1,
  ]);
});

test("a transaction whose dedup key stays held is busy, and one that a statement commits says so", async ({
  store,
}) => {
  const client = await store.connect({ timeout: "3s" });
  const { handle, query } = await store.driver();
  const add = (tx) => client.enqueue("q", 1, { dedup: { key: "k" }, tx });
  await query("begin").then(() => add(handle));
  expect((await errorOf(client.transaction(add))).code).toBe("STORE_BUSY");
  await query("rollback");
  const error = await errorOf(client.transaction((tx) => add(tx).then(() => tx.connection.beginTransaction())));
  expect([error.code, await take(client, "q")]).toEqual(["OUTCOME_UNKNOWN", [1]]);
});
