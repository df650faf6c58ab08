// What the client offers to the server, on each store.
import { defineQueue } from "aftercommit";
import { openCache } from "aftercommit/cache";
import { bury, test } from "../support/server.mjs";
import { bulk, errorOf, expect, NO_JOBS, payloads, range, take } from "../support/test.mjs";

test("a summary stops counting at its limit, and finds the oldest job behind higher priorities", async ({
  client,
  store,
}) => {
  expect(await client.queues.summary("q")).toEqual({ counts: NO_JOBS, oldestReadyAge: undefined });
  await client.enqueue("q", "starved", { priority: -1, tenant: "t" });
  await store.advance(5000);
  await client.enqueueMany("q", [...bulk(150, { priority: 1 }), ...bulk(2, { delay: "1h" })]);
  await store.advance(1000);
  const { counts, oldestReadyAge } = await client.queues.summary("q", { upTo: 100 });
  expect(counts).toEqual({ ...NO_JOBS, ready: 100, scheduled: 2 });
  expect(Math.floor(oldestReadyAge / 1000)).toBe(6);
  expect((await client.queues.summary("q")).counts).toEqual(await client.stats("q"));
});

test("activity counts the jobs that ended in each span, with their waits", async ({ store }) => {
  let now = Date.UTC(2030, 0, 1);
  const client = await store.connect({ clock: () => now });
  await client.enqueueMany("q", bulk(3));
  now += 4000;
  await take(client, "q", { max: 2 });
  now += 56_000;
  await take(client, "q");
  await bury(client, "q", 0, "no");
  now += 61_000;
  expect(await client.queues.activity("q", { spans: 3 })).toEqual([
    { at: new Date("2029-12-31T23:59Z"), done: 0, dead: 0, wait: undefined },
    { at: new Date("2030-01-01T00:00Z"), done: 2, dead: 0, wait: { median: 4000, longest: 4000 } },
    { at: new Date("2030-01-01T00:01Z"), done: 1, dead: 1, wait: { median: 60_000, longest: 60_000 } },
  ]);
});

test("a search that looks at a few jobs at a time misses none", async ({ client }) => {
  await client.enqueueMany(
    "q",
    range(25).map((n) => ({ payload: n, tenant: n % 12 === 11 ? "rare" : "other", orderKey: `k${n >> 1}` })),
  );
  const pages = [];
  for (let cursor; pages.length === 0 || cursor; ) {
    const page = await client.jobs.list("q", { tenant: "rare", lookAt: 5, cursor });
    pages.push(payloads(page.jobs));
    ({ cursor } = page);
  }
  expect(pages).toEqual([[], [11], [23], [], []]);
  const first = await client.queues.blockedKeys("q", { lookAt: 5 });
  const rest = await client.queues.blockedKeys("q", { cursor: first.cursor });
  expect([first.keys.length, rest.keys.length, rest.cursor]).toEqual([4, 8, undefined]);
});

test("a graph reaches parents, children and siblings, up to its limit", async ({ client }) => {
  const step = (queue, ...after) => ({ queue, payload: 0, after });
  const { a, b, c, d } = await client.enqueueWorkflow({
    a: step("one"),
    b: step("two", "a"),
    c: step("three", "a"),
    d: step("one", "b", "c"),
  });
  const graph = await client.jobs.graph(b.id);
  expect(graph.jobs.map(({ id }) => id).sort()).toEqual([a.id, b.id, c.id, d.id].sort());
  const edges = [
    [a, b],
    [a, c],
    [b, d],
    [c, d],
  ].map(([parent, child]) => `${parent.id} ${child.id}`);
  expect([graph.edges.map(({ parent, child }) => `${parent} ${child}`).sort(), graph.isWhole]).toEqual([
    edges.sort(),
    true,
  ]);
  expect(await client.jobs.graph(b.id, { limit: 2 })).toMatchObject({
    edges: [{ parent: a.id, child: b.id }],
    isWhole: false,
  });
  expect(await client.jobs.graph("none")).toBe(undefined);
});

test("a retry takes a payload that fits the stored contract, and keeps what was hidden", async ({ client }) => {
  const queue = defineQueue("q", {
    schema: { type: "object", properties: { n: { type: "integer" }, card: { minLength: 12 } } },
  });
  const id = await bury(client, queue, { n: 1, card: "4111111111111111" }, "no");
  expect(await errorOf(client.jobs.retry(id, { payload: { n: "x" } }))).toMatchObject({
    code: "INVALID_PAYLOAD",
    field: "payload.n",
  });
  expect(await client.jobs.retry(id, { payload: { n: 2, card: "[redacted]" } })).toBe(1);
  expect(await client.jobs.retry(id, { payload: { n: 3 } })).toBe(0);
  expect(await take(client, "q")).toEqual([{ n: 2, card: "4111111111111111" }]);
});

test("ids in a filter reach only the jobs that match the rest of it", async ({ client }) => {
  const ids = [];
  for (const [queue, tenant] of [
    ["q", "a"],
    ["q", "b"],
    ["other", "a"],
  ])
    ids.push((await client.enqueue(queue, 0, { tenant })).id);
  await client.enqueue("q", 0, { tenant: "a" });
  expect(await client.jobs.cancel({ queue: "q", tenant: "a", ids })).toBe(1);
  expect((await client.jobs.get(ids[0])).state).toBe("cancelled");
  expect(await client.jobs.retry({ queue: "q", ids })).toBe(1);
});

test("a receive for one tenant takes no other's job, and keeps to pauses", async ({ client }) => {
  await client.enqueueMany("q", [{ payload: "none" }, ...bulk(3, { tenant: "a" }), { payload: "b1", tenant: "b" }]);
  expect(await take(client, "q", { tenant: "b" })).toEqual(["b1"]);
  const waiting = client.receive("q", { tenant: "b", wait: "30s" });
  await client.enqueue("q", "b2", { tenant: "b" });
  expect(payloads(await waiting)).toEqual(["b2"]);
  await client.queues.pause("q");
  expect(await take(client, "q", { tenant: "a" })).toEqual([]);
  await client.queues.resume("q");
  expect([...(await take(client, "q")), ...(await take(client, "q"))].sort()).toEqual([0, 1, 2, "none"]);
  expect((await errorOf(client.receive("q", { tenant: undefined }))).field).toBe("tenant");
});

test("a runbook refuses a write over a later one, and goes with its queue", async ({ client }) => {
  expect(await client.queues.setRunbook("q", "# One \0 \ud800", { version: 0 })).toBe(true);
  expect(await client.queues.setRunbook("q", "Two", { version: 0 })).toBe(false);
  expect((await client.queues.runbook("q")).text).toBe("# One \0 \ud800");
  await client.queues.drop("q");
  expect(await client.queues.runbook("q")).toEqual({ text: "", version: 0, updatedAt: undefined });
});

test("the audit record keeps every entry of processes that write at once, for 400 days", async ({ client, store }) => {
  const other = await store.connect({ clock: store.clock });
  await Promise.all(
    range(240).map((n) => (n % 2 ? client : other).audit.add({ user: "ann", action: "a", details: { n } })),
  );
  await client.audit.add({ user: "bob", action: "last" });
  const entries = [];
  for (let cursor; entries.length === 0 || cursor; ) {
    const page = await client.audit.list({ cursor });
    entries.push(...page.entries);
    ({ cursor } = page);
  }
  expect(entries.shift()).toEqual({ at: expect.any(Date), user: "bob", action: "last", details: {} });
  expect(entries.map(({ details }) => details.n).sort((a, b) => a - b)).toEqual(range(240));
  await store.advance(401 * 86_400_000);
  expect(await client.audit.list()).toEqual({ entries: [], cursor: undefined });
});

test("the server's views answer, and it invalidates a cache that it has not opened", async ({ client, store, api }) => {
  const cache = await openCache(await store.connect(), { namespace: "prices" });
  await cache.set("a", 1, { tags: ["x"], tenant: "t" });
  await cache.set("b", 2, { tags: ["y"] });
  await api.ok("POST", "/api/caches/prices/invalidate", { tags: ["x"] });
  expect([await cache.get("a", { tenant: "t" }), await cache.get("b")]).toEqual([undefined, 2]);
  await api.ok("POST", "/api/caches/prices/clear");
  expect(await cache.get("b")).toBe(undefined);

  const id = await bury(client, "q", { n: 1 }, "no");
  expect((await api.get("/api/queues/q/failures")).groups).toMatchObject([{ ids: [id] }]);
  expect((await api.get("/api/doctor")).findings).toContainEqual(
    expect.objectContaining({ check: "schema", status: "ok" }),
  );
  for (const path of [
    "/api/queues",
    "/api/activity",
    `/api/jobs/${id}/graph`,
    "/api/changes/tables",
    "/api/audit",
    "/readyz",
  ])
    await api.get(path);
});
