import { defineQueue } from "aftercommit";
import { z } from "zod";
import { errorOf, expect, test, untilStats } from "../support/test.mjs";

const orders = defineQueue("q", { schema: z.object({ id: z.number() }) });

test("enqueueSync commits with db.transaction, and its error rolls it back", async ({ client, store }) => {
  const effects = await store.effects();
  const { handle: db } = await store.driver();
  const place = db.transaction((id) => {
    db.prepare("insert into effect values (?)").run(String(id));
    return client.enqueueSync(orders, { id }, { tx: db });
  }).immediate;
  const { id } = place(1);
  expect((await errorOf(() => place("two"))).field).toBe("payload.id");
  expect(await effects.all()).toEqual(["1"]);
  client.work(orders, (job) => job.payload);
  expect(await client.jobs.wait(id)).toEqual({ id: 1 });
  await untilStats(client, "q", { done: 1 });
});

test("enqueueSync refuses what it would have to wait for", async ({ client, store }) => {
  const { handle: db } = await store.driver();
  const slow = defineQueue("q", { schema: z.number().refine(async () => true) });
  expect(db.transaction(() => client.enqueueSync(slow, 1, { tx: db }))).toThrow(/asynchronous/);
  expect(() => client.enqueueSync("q", 1, {})).toThrow(/open transaction/);
  await untilStats(client, "q", {});
});

test("a handle on another file is refused", async ({ client, store }) => {
  const other = new (await store.driver()).handle.constructor(":memory:");
  expect(other.transaction(() => client.enqueueSync("q", 1, { tx: other }))).toThrow(/another database/);
});

test.for([
  ["enqueue", (client) => client.enqueue("q", 1)],
  ["transaction", (client) => client.transaction(() => {})],
  ["receive", (client) => client.receive("q")],
  ["cancel", (client) => client.jobs.cancel("1")],
  ["wait", (client) => client.jobs.wait("1")],
  ["close", (client) => client.close()],
])("%s inside a transaction fails at once, and leaves it usable", async ([, call], { client }) => {
  await client.transaction(async (tx) => {
    expect((await errorOf(call(client))).code).toBe("WOULD_DEADLOCK");
    await client.enqueue("q", 1, { tx });
  });
  await untilStats(client, "q", { ready: 1 });
});

test("a transaction that SQLite rolled back by itself does not go on in autocommit", async ({ client }) => {
  await client.transaction((tx) => tx.query("create table once (id integer primary key)"));
  const error = await errorOf(
    client.transaction(async (tx) => {
      await tx.query("insert or rollback into once values (1), (1)").catch(() => {});
      await client.enqueue("q", 1, { tx });
    }),
  );
  expect(error.code).toBe("TRANSACTION_ABORTED");
  await untilStats(client, "q", {});
});

test("an integer past 2^53 comes out of tx.query exactly", async ({ client }) => {
  const rows = await client.transaction((tx) => tx.query("select 9007199254740993 as large, 1 as small"));
  expect(rows).toEqual([{ large: 9007199254740993n, small: 1 }]);
});
