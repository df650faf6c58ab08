// A rollback that overtakes the calls on a connection of mysql2. test/adapters has the case for every library.
import { errorOf, expect, NO_JOBS, range, test } from "../support/test.mjs";

test("overtaken calls do not join the connection's next transaction", async ({ client, store }) => {
  const { handle, query } = await store.driver();
  await query("begin");
  const refusals = range(3).map((payload) => errorOf(client.enqueue("q", payload, { tx: handle })));
  await query("rollback");
  await query("begin");
  expect((await Promise.all(refusals)).map(({ code }) => code)).toEqual(Array(3).fill("TRANSACTION_FINISHED"));
  await client.enqueue("next", 1, { tx: handle });
  await query("commit");
  expect([await client.stats("q"), (await client.stats("next")).ready]).toEqual([NO_JOBS, 1]);
});

test("without autocommit, a call may begin the transaction, and is refused once that has ended", async ({
  client,
  store,
}) => {
  const { handle, query } = await store.driver();
  await query("set autocommit = 0");
  await client.enqueue("q", 1, { tx: handle });
  const refusal = errorOf(client.enqueue("q", 2, { tx: handle }));
  await query("rollback");
  expect((await refusal).code).toBe("TRANSACTION_FINISHED");
  await query("commit");
  expect(await client.stats("q")).toEqual(NO_JOBS);
});

test("the wait for a connection that its caller keeps busy is bounded", async ({ store }) => {
  const client = await store.connect({ timeout: "1s" });
  const { handle, query } = await store.driver();
  await query("begin");
  let refusal;
  const busy = async () => {
    while (!refusal) await query("do sleep(0.01)");
  };
  const running = Promise.all([busy(), busy()]);
  refusal = await errorOf(client.enqueue("q", 1, { tx: handle }));
  await running;
  expect(refusal.code).toBe("STORE_BUSY");
});
