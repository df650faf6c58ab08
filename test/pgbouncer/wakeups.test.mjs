import { expect, test } from "../support/test.mjs";

test("the self-test finds that notifications do not arrive, and polling stands in", async ({ client, store }) => {
  const consumer = await store.connect();
  consumer.work("q", () => "ran");
  await expect.poll(() => consumer.health()).toMatchObject({ ok: true, wakeups: "degraded" });
  expect(store.warnings()).toContain("transaction pooler");
  expect(await client.jobs.wait((await client.enqueue("q", 1)).id)).toBe("ran");
});
