import { setTimeout as sleep } from "node:timers/promises";
import { defineQueue, PermanentError } from "aftercommit";
import { bulk, errorOf, expect, payloads, range, sqlTest, take, test, untilStats } from "../support/test.mjs";

const once = (more) => ({ dedup: { key: "k", ...more } });
const outcomes = (results) => results.map((result) => result.outcome);

test("a key without a window is held until its job has finished", async ({ client }) => {
  const { id } = await client.enqueue("q", 1, once());
  const duplicate = { id, outcome: "duplicate" };
  expect(await client.enqueue("q", 2, once())).toEqual(duplicate);
  const others = [client.enqueue("r", 3, once()), client.enqueue("q", 4, { ...once(), tenant: "a", delay: "1h" })];
  expect(outcomes(await Promise.all(others))).toEqual(["created", "created"]);
  const [running] = await client.receive("q");
  expect([running.payload, await client.enqueue("q", 5, once())]).toEqual([1, duplicate]);
  await running.ack();
  expect((await client.enqueue("q", 6, once())).outcome).toBe("created");
});

test("a window holds the key whatever becomes of the job, and no longer", async ({ client, store }) => {
  store.freeze();
  const queue = defineQueue("q", { retention: "none" });
  const add = (payload) => client.enqueue(queue, payload, once({ window: "1h" }));
  const { id } = await add(1);
  await take(client, queue);
  store.advance(3_599_999);
  expect(await add(2)).toEqual({ id, outcome: "duplicate" });
  store.advance(1);
  expect(outcomes([await add(3)])).toEqual(["created"]);
  store.advance(3_600_000);
  await add(4);
  expect(await take(client, queue)).toEqual([3, 4]);
});

test("replace runs the last payload after a quiet window", async ({ client, store }) => {
  store.freeze();
  const add = (payload) => client.enqueue("q", payload, once({ mode: "replace", window: "1m" }));
  const { id } = await add(1);
  store.advance(59_000);
  expect(await add(2)).toEqual({ id, outcome: "replaced" });
  expect(await client.jobs.get(id)).toMatchObject({ payload: 2, runAt: new Date(store.clock() + 60_000) });
  store.advance(600_000);
  // It has not started, so a backlog gathers no stale payloads.
  expect((await add(2)).outcome).toBe("replaced");
  store.advance(60_000);
  const [running] = await client.receive("q", { wait: "20s" });
  expect([running.payload, (await add(3)).outcome]).toEqual([2, "created"]);
});

test("throttle runs the first at once, and the last when the window ends", async ({ client, store }) => {
  store.freeze();
  const add = (payload) => client.enqueue("q", payload, once({ mode: "throttle", window: "1m" }));
  await add(1);
  expect(await take(client, "q")).toEqual([1]);
  store.advance(10_000);
  const later = [await add(2), await add(3)];
  expect(outcomes(later)).toEqual(["created", "replaced"]);
  expect(await client.jobs.get(later[0].id)).toMatchObject({ payload: 3, runAt: new Date(store.clock() + 50_000) });
  await client.jobs.cancel(later[0].id);
  expect((await client.jobs.get((await add(4)).id)).runAt).toEqual(new Date(store.clock() + 50_000));
});

test("twins in one call, and in calls that share a commit, give one job", async ({ client }) => {
  const many = await client.enqueueMany("q", [...bulk(2500, once()), { payload: "plain" }]);
  expect(outcomes(many)).toEqual(["created", ...Array(2499).fill("duplicate"), "created"]);
  const calls = await Promise.all(range(50).map((n) => client.enqueue("r", n, once({ mode: "replace" }))));
  expect(new Set(calls.map(({ id }) => id)).size).toBe(1);
  expect([await take(client, "q"), await take(client, "r")]).toEqual([[0, "plain"], [49]]);
});

sqlTest("a twin waits for an open transaction, and is created if that rolls back", async ({ client, store }) => {
  const [first, second] = [await store.driver(), await store.connect()];
  for (const ending of ["rollback", "commit"]) {
    for (const way of ["alone", "in a transaction", "in bulk"]) {
      const name = `${ending} ${way}`;
      await first.query("begin");
      await client.enqueue(name, "first", { ...once(), tx: first.handle });
      const entries = [...(way === "in bulk" ? bulk(3, { delay: "1h" }) : []), { payload: "second", ...once() }];
      const add = (tx) => second.enqueueMany(name, entries, { tx });
      const added = way === "alone" ? add() : second.transaction(add);
      // On MySQL the queue's own transactions try again instead of waiting.
      if (!store.isMysql || way !== "alone") await store.untilLockWait();
      await first.query(ending);
      const expected = ending === "commit" ? ["duplicate", "first"] : ["created", "second"];
      expect([(await added).at(-1).outcome, ...(await take(client, name))]).toEqual(expected);
    }
  }
});

sqlTest(
  "a transaction that cannot see its twin gets an error to retry, or goes on if the twin rolls back",
  async ({ client, store, skip }) => {
    if (store.isSqlite) skip("One writer at a time sees everything.");
    const [first, second] = [await store.driver(), await store.driver()];
    for (const ending of ["rollback", "commit"]) {
      await first.query("begin");
      await client.enqueue(ending, "first", { ...once(), tx: first.handle });
      await second.query(store.begin("repeatable read"));
      const added = client.enqueue(ending, "second", { ...once(), tx: second.handle }).catch((error) => error);
      await store.untilLockWait();
      await first.query(ending);
      // MySQL locks the key as it is now, whatever the snapshot.
      const refusal = store.isMysql ? { outcome: "duplicate" } : { code: "40001" };
      expect(await added).toMatchObject(ending === "commit" ? refusal : { outcome: "created" });
      await second.query("commit");
      expect(await take(client, ending)).toEqual([ending === "commit" ? "first" : "second"]);
    }
  },
);

sqlTest(
  "a key that stays held gives a bounded error, and holds up no other caller",
  async ({ client, store, skip }) => {
    if (store.isSqlite) skip("An open transaction holds up every writer.");
    const { handle, query } = await store.driver();
    await query("begin");
    await client.enqueue("q", "held", { ...once(), tx: handle });
    const other = await store.connect({ timeout: "1s" });
    const twin = errorOf(other.enqueue("q", "twin", once()));
    await Promise.all([other.enqueue("q", "plain"), other.enqueue("q", "free", once({ key: "l" }))]);
    expect(await twin).toMatchObject({ code: "STORE_BUSY", message: expect.stringContaining("dedup key") });
    await query("rollback");
    expect(await take(client, "q")).toEqual(["plain", "free"]);
  },
);

test("each key's last payload runs, when four producers debounce while handlers consume", async ({ client, store }) => {
  const ran = new Set();
  client.work("q", (job) => ran.add(job.payload) && sleep(2));
  const produce = async (name) => {
    const producer = await store.connect();
    const results = [];
    for (const n of range(100)) {
      const add = (tx) => producer.enqueue("q", `${name}.${n}`, { dedup: { key: `k${n % 10}`, mode: "replace" }, tx });
      results.push({ payload: `${name}.${n}`, ...(await (n % 3 ? add() : store.transact(producer, add))) });
    }
    return results;
  };
  const results = (await Promise.all(range(4).map(produce))).flat();
  const created = results.filter(({ outcome }) => outcome === "created");
  await untilStats(client, "q", { done: created.length });
  expect(new Set(outcomes(results))).toEqual(new Set(["created", "replaced"]));
  // Each call's job ran with its payload or with one that replaced it, and nothing changed a job after its start.
  for (const { id } of created) {
    const { payload } = await client.jobs.get(id);
    const calls = results.filter((result) => result.id === id);
    expect(ran).toContain(payload);
    expect(payloads(calls.length > 1 ? calls.filter(({ outcome }) => outcome === "replaced") : calls)).toContain(
      payload,
    );
  }
});

test("a twin of a running job, its retry and a redrive all run, beside other keys", async ({ client }) => {
  const replace = once({ mode: "replace" });
  const { id } = await client.enqueue("q", "A", replace);
  const [a] = await client.receive("q");
  expect(outcomes(await client.enqueueMany("q", [{ payload: "B", ...replace }, ...bulk(2)]))).not.toContain("replaced");
  await a.nack({ delay: 0 });
  const batch = await client.receive("q", { max: 10 });
  expect(payloads(batch)).toEqual(["A", "B", 0, 1]);

  await batch[0].nack({ error: new PermanentError("for good") });
  const twin = await client.enqueue("q", "C", replace);
  expect(await client.jobs.retry(id)).toBe(1);
  expect(await client.enqueue("q", "D", replace)).toEqual({ id: twin.id, outcome: "replaced" });
  expect(await take(client, "q")).toEqual(["A", "D"]);
});

async function leftInTables(store) {
  const { query } = await store.driver();
  const select =
    "select dedup.key as name from {queue.dedup} dedup union all select 'spent' from {queue.spending} order by 1";
  return async () => (await query(select)).map((row) => row.name);
}

async function leftInRedis(store) {
  const ledgers = (await store.keys()).filter(({ name }) => name === "dedup" || name === "spending");
  const namesIn = async ({ name, key, redis }) =>
    (await redis.zrange(key, 0, -1)).map((entry) => (name === "dedup" ? entry.split("\x1f")[2] : "spent"));
  return async () => (await Promise.all(ledgers.map(namesIn))).flat().sort();
}

test("keys and spent rates are pruned once they hold nothing, and go with their queue", async ({ client, store }) => {
  const queue = defineQueue("q", { limit: { rate: { max: 9, per: "1m" } } });
  const keys = { short: "1m", long: "30d", finished: undefined };
  await client.enqueueMany(
    queue,
    Object.entries(keys).map(([key, window]) => ({ payload: 0, dedup: { key, window } })),
  );
  await take(client, queue);
  await client.enqueue(queue, 0, once({ key: "waiting" }));
  const left = await (store.isRedis ? leftInRedis : leftInTables)(store);
  expect(await left()).toEqual(["finished", "long", "short", "spent", "waiting"]);
  store.advance(86_400_000);
  (await store.connect({ clock: store.clock })).work("other", () => {});
  await expect.poll(left).toEqual(["long", "waiting"]);
  await client.queues.drop(queue);
  expect(await left()).toEqual([]);
});
