import { randomBytes } from "node:crypto";
import { withContext } from "aftercommit";
import { openCache } from "aftercommit/cache";
import { integer, pgTable, QueryBuilder } from "drizzle-orm/pg-core";
import knex from "knex";
import { emptyTally, recordTime, toStats } from "../../dist/cache/stats.js";
import { Memory } from "../../dist/cache/stores/memory.js";
import { keysOf, never, test } from "../support/cache.mjs";
import { errorOf, expect, range } from "../support/test.mjs";

test("memory drops what was used least recently", async ({ open }) => {
  const cache = await open({ maxEntries: 3, maxBytes: 3000 }, "memory:");
  for (const key of "abc") await cache.set(key, 1);
  await cache.get("a");
  await cache.set("d", 1);
  expect(await keysOf(cache)).toEqual(["a", "c", "d"]);
  await cache.set("e", "x".repeat(2400));
  expect(await keysOf(cache)).toEqual(["d", "e"]);
});

test("memory keeps nothing of 100,000 expired entries, and bounds its marks", async ({ store }) => {
  store.freeze();
  const memory = new Memory({ maxEntries: 1e6, maxBytes: 1e9 }, store.clock);
  store.onClose(() => memory.close());
  const entry = (id, ttl) => ({ id, marks: ["tone", "*"], head: "", body: "1", size: 1, ttl, stale: 0 });
  for (const id of range(100_000)) await memory.change({ marks: [`k${id}`], entry: entry(String(id), 1000) });
  store.advance(700_000);
  await memory.sweep();
  expect(memory.counts).toEqual({ entries: 0, marks: 1 });

  await memory.change({ marks: ["kold"], entry: entry("old", Infinity) });
  for (const tag of ["one", ...range(150_000)]) await memory.change({ marks: [`t${tag}`] });
  expect(memory.counts.marks).toBeLessThan(100_003);
  expect(memory.read("old")).toBeUndefined();
});

test("a memory tier serves hits without its store", async ({ open, store }) => {
  const cache = await open({ memory: true, maxLag: "1h" });
  await cache.set("k", 1);
  const { query } = await store.driver();
  // The first read starts the tier's following of the store, which is over by the end of a write.
  await cache.get("k");
  await cache.set("k", 1);
  await query("delete from {queue.cache_entry}");
  expect(await cache.get("k")).toBe(1);
});

test("a key is a stable hash of an object or a query, and a template keeps its parts apart", async ({ open }) => {
  const cache = await open({}, "memory:");
  const db = knex({ client: "pg" });
  const same = [
    [
      { a: 1, b: { c: [1n], d: undefined } },
      { b: { c: [1n] }, a: 1 },
    ],
    [db("orders").where({ id: 1 }), db("orders").where("id", 1)],
    [new URL("http://a.invalid/?x=1"), new URL("http://A.invalid/?x=1")],
    [7, "7"],
  ];
  const different = [
    db("orders").where({ id: 2 }),
    db("orders").where({ id: "1" }),
    [1],
    ["1"],
    [1n],
    [new Date(1)],
    [null],
    [undefined],
    {},
    [],
  ];
  for (const [at, key] of [...same.map(([first]) => first), ...different].entries())
    expect(await cache.exec(key, () => at)).toBe(at);
  for (const [at, [, key]] of same.entries()) expect(await cache.get(key)).toBe(at);
  expect(await cache.get((await cache.entry([1])).key)).toBeUndefined();

  const personal = await open({ prefix: "v1:", template: "{user}:{key}", suffix: "@{locale}" }, "memory:");
  const as = (user, key, load) => withContext({ user, locale: "de" }, () => personal.exec(key, load));
  expect([await as("a:b", "c", () => 1), await as("a", "b:c", () => 2), await as("a", "b:c", never)]).toEqual([
    1, 2, 2,
  ]);
  await withContext({ user: "u" }, () =>
    personal.set("{user}", 3, { template: "{user}/{tenant}/{key}", suffix: "", tenant: "acme" }),
  );
  expect([await keysOf(personal), await keysOf(personal.entries({ tenant: "acme" }))]).toEqual([
    ["v1:a:b:c@de", "v1:a:b:c@de"],
    ["v1:u/acme/{user}"],
  ]);
  expect(await errorOf(personal.get("c"))).toMatchObject({ field: "user" });

  const double = cache.wrap("double", (n) => n * 2);
  expect([await double(2), await cache.get(["double", 2])]).toEqual([4, 4]);
});

test.for([
  ["gzip", "1f8b"],
  ["lz4", "04224d18"],
])("%s shrinks what is worth it, for any reader", async ([compression, magic], { open, store }) => {
  const values = { large: "näive ".repeat(200_000), small: "x", random: randomBytes(5000) };
  const cache = await open({ compression, maxEntryBytes: 50_000 });
  for (const [key, value] of Object.entries(values)) await cache.set(key, value);
  const reader = await open();
  for (const [key, value] of Object.entries(values)) expect(await reader.get(key)).toEqual(value);
  const { query } = await store.driver();
  const [large, small] = await query("select body from {queue.cache_entry} where id <> 'random' order by id");
  expect([Buffer.from(large.body.slice(1), "base64").toString("hex").slice(0, magic.length), small.body]).toEqual([
    magic,
    '"x"',
  ]);

  await query("update {queue.cache_entry} set body = substr(body, 1, 20)");
  expect(await reader.exec("random", () => "again")).toBe("again");
  expect(reader.stats().errors).toBe(1);
});

test("bad input is refused with its place, and changes nothing", async ({ open, client }) => {
  const cache = await open({ maxEntryBytes: 1000 }, "memory:");
  await cache.set("k", 1);
  const loop = { list: [] };
  loop.list.push(loop);
  const refusals = [
    [() => cache.set("k", { rows: [{ on() {} }] }), "value.rows[0].on is a function"],
    [() => cache.set("k", { "a b": new Map() }), 'value["a b"] is an instance of Map'],
    [() => cache.set("k", loop), "value.list[0] refers back"],
    [() => cache.set("k", undefined), "value is undefined"],
    [() => cache.set("k", "x".repeat(1000)), "over the limit of 1000"],
    [() => cache.set("k", 2, { metadata: { at: Symbol() } }), "metadata.at is a symbol"],
    [() => cache.set("k", 2, { tag: ["t"] }), 'Did you mean "tags"?'],
    [() => cache.set("k", 2, { tags: "t" }), "tags must be an array"],
    [() => cache.set("k", 2, { tags: [undefined] }), "tags[0] must be text"],
    [() => cache.set("k", 2, { ttl: 0 }), "ttl must be from 1 ms"],
    [() => cache.set("k", [{ id: 1 }], { tags: [{ field: "Id" }] }), 'Did you mean "id"?'],
    [() => cache.exec("new", () => ({ at: new (class Money {})() })), "value.at is an instance of Money"],
    [() => cache.exec("k"), "load must be a function"],
    [() => cache.get(undefined), "key must be"],
    [() => cache.get({ where: { [Symbol("gt")]: 1 } }), "key.where has the property Symbol(gt)"],
    [() => cache.get("k", { template: "{usr}{key}" }), 'Did you mean "user"?'],
    [() => cache.get("k", { template: "{user}" }), "{key} or {hash}"],
    [() => cache.deleteByTag(undefined), "tag must be text"],
    [() => cache.clear({ allTenants: true, tenant: "a" }), "beside allTenants"],
    [() => client.transaction((tx) => cache.clear({ tx })), "openCache(client, { memory: true })"],
    [() => cache.on("hit", () => {}), "event must be one of"],
    [() => openCache("memory:", { namespce: "a" }), 'Did you mean "namespace"?'],
    [() => openCache("memory:", { compression: "zip" }), 'one of "gzip", "lz4"'],
    [() => openCache(client, { database: client }), "unless the cache is on Redis"],
    [() => openCache("mongodb://host"), "The store must be a URL"],
  ];
  for (const [call, message] of refusals) expect((await errorOf(call)).message).toContain(message);
  expect(await cache.get("k")).toBe(1);
  expect([await cache.exec("big", () => "x".repeat(1000)), await cache.has("big")]).toEqual(["x".repeat(1000), false]);
});

test("each operation is told before and after, and counted", async ({ open, store }) => {
  const cache = await open({}, "memory:");
  const told = [];
  cache.on("before", ({ operation, key, tags }) => told.push(`${operation} ${key ?? tags ?? ""}`));
  cache.on("after", ({ outcome, error, duration }) => told.push(duration >= 0 && (error?.message ?? outcome)));
  const off = cache.on("before", never);
  await cache.get("k");
  off();
  await cache.set("k", 1);
  await cache.exec("k", never);
  await cache.has("k");
  await errorOf(cache.exec("other", () => Promise.reject(new Error("down"))));
  await cache.delete("k");
  await cache.deleteByTag(["a", "b"]);
  await cache.clear();
  expect(told.join("|")).toBe(
    "get k|miss|set k|done|exec k|hit|has k|hit|exec other|down|delete k|done|deleteByTag a,b|done|clear |done",
  );
  expect(store.warnings()).toContain('A "before" listener threw');
  expect(cache.stats()).toMatchObject({
    hits: 1,
    misses: 2,
    hitRate: 1 / 3,
    sets: 1,
    invalidations: 3,
    failedLoads: 1,
  });
});

test("percentiles come from the recorded times", () => {
  const tally = emptyTally();
  for (const ms of range(100)) recordTime(tally.hit, ms + 1);
  const { hit, miss } = toStats(tally).latency;
  expect([hit, miss]).toEqual([{ p50: 55.1, p95: 110, p99: 110 }, undefined]);
});

test("the HTTP middleware stores only what any caller may see", async ({ open }) => {
  const cache = await open({ maxEntryBytes: 5000 }, "memory:");
  let calls = 0;
  const answers = {
    "/cookie": { headers: { "set-cookie": "a=1" } },
    "/private": { headers: { "cache-control": "max-age=5, Private" } },
    "/unshared": { headers: { "cache-control": "max-age=60, s-maxage=0" } },
    "/vary": { headers: { vary: "Accept-Language, X-Team" } },
    "/error": { status: 500 },
  };
  const handler = (request) => {
    const { pathname } = new URL(request.url);
    return new Response(
      String(++calls).padEnd(pathname === "/large" ? 6000 : 0),
      answers[pathname] ?? { headers: { etag: "1" } },
    );
  };
  expect(() => cache.http(handler, { vary: [undefined] })).toThrow("vary must be");
  const shared = cache.http(handler, { vary: ["Accept-Language"], tags: (request) => [new URL(request.url).pathname] });
  const get = async (path, init, app = shared) =>
    Number(await (await app(new Request(`http://shop.invalid${path}`, init))).text());
  expect([
    await get("/"),
    await get("/"),
    await get("/?page=2"),
    await get("/", { headers: { "accept-language": "de" } }),
  ]).toEqual([1, 1, 2, 3]);
  const hit = await shared(new Request("http://shop.invalid/"));
  expect([hit.headers.get("x-cache"), hit.headers.get("etag")]).toEqual(["hit", "1"]);
  await cache.deleteByTag("/");
  expect(await get("/")).toBe(4);

  const unshared = [...Object.keys(answers), "/large"].map((path) => [path]);
  unshared.push(
    ["/", { method: "POST" }],
    ["/", { headers: { authorization: "Bearer a" } }],
    ["/", { headers: { cookie: "a=1" } }],
  );
  for (const request of unshared) {
    expect(new Set([...(await Promise.all([get(...request), get(...request)])), await get(...request)]).size).toBe(3);
  }

  const personal = cache.http(handler, { template: "{user}:{key}" });
  const as = (user) => withContext({ user }, () => get("/private", { headers: { cookie: "a=1" } }, personal));
  calls = 0;
  expect([await as("ann"), await as("bob"), await as("ann"), await as(undefined), await as(undefined)]).toEqual([
    1, 2, 1, 3, 4,
  ]);
});

test("the HTTP middleware keeps users, failures and streams to themselves", async ({ open }) => {
  const cache = await open({ timeout: 50 }, "memory:");
  const request = (path, headers) => new Request(`http://shop.invalid${path}`, { headers });
  const echo = cache.http(async ({ headers }) => {
    if (headers.has("x-fail")) throw new Error("aborted");
    return new Response(headers.get("x-api-key"));
  });
  const as = async (user) => (await withContext({ user }, () => echo(request("/", { "x-api-key": user })))).text();
  expect([await as("ann"), await as("bob")]).toEqual(["ann", "bob"]);
  const both = await Promise.allSettled([echo(request("/a", { "x-fail": "1" })), echo(request("/a"))]);
  expect(both.map(({ status }) => status)).toEqual(["rejected", "fulfilled"]);

  const endless = cache.http(() => new Response(new ReadableStream({ start: (to) => to.enqueue(Buffer.from("1")) })));
  const response = await endless(request("/stream"));
  expect([response.headers.get("x-cache"), String((await response.body.getReader().read()).value)]).toEqual([
    null,
    "1",
  ]);
});

test("a key keeps its cache's user, and Drizzle's names for the columns", async ({ open }) => {
  const personal = await open({ template: "{user}:{key}" }, "memory:");
  expect((await errorOf(personal.get("k", { template: "v2:{key}" }))).message).toContain("{user}");
  const cache = await open({}, "memory:");
  const products = pgTable("products", { price: integer("price") });
  for (const name of ["cost", "amount"]) {
    expect(await cache.exec(new QueryBuilder().select({ [name]: products.price }).from(products), () => name)).toBe(
      name,
    );
  }
});
