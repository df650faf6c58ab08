import { defineQueue } from "aftercommit";
import { errorOf, expect, NO_JOBS, range, test, untilStats } from "../support/test.mjs";

const AWKWARD = "nul \0, half \ud83d, separator \x1e, quote ' \" \\ $1 ? %s, 😀 \u2028";

test("JSON values and bytes come back as they were sent", async ({ client }) => {
  const payloads = [
    ...[null, false, 0, -1.5e300, Number.MAX_SAFE_INTEGER, "", "b", "NULL", AWKWARD, [], {}],
    { [AWKWARD]: [AWKWARD], z: 1, a: 2 },
    JSON.parse('{"__proto__":{"admin":true}}'),
    Buffer.from(range(256)),
    Buffer.alloc(0),
  ];
  client.work("q", (job) => job.payload);
  const results = await client.enqueueMany(
    "q",
    payloads.map((payload) => ({ payload, headers: { [AWKWARD]: AWKWARD } })),
  );
  await untilStats(client, "q", { done: payloads.length });
  for (const [index, { id }] of results.entries()) {
    const { payload, result, headers } = await client.jobs.get(id);
    expect(JSON.stringify([payload, result])).toBe(JSON.stringify([payloads[index], payloads[index]]));
    expect(headers).toEqual({ [AWKWARD]: AWKWARD });
  }
});

test("names stay text, and differ by case and accent", async ({ client }) => {
  const names = [
    "a'; drop table job; --",
    'say "hi"',
    "$1 ? %s \\",
    "NULL",
    "Ünï/😀",
    "mail",
    "Mail",
    "123",
    "{a,b}",
    "mail x",
    "maíl",
    "😁".repeat(100),
    "語".repeat(200),
  ];
  for (const name of names) await client.enqueue(name, name, { tenant: name, orderKey: name, dedup: { key: name } });
  for (const name of names) {
    expect(await client.receive(name, { max: 5 })).toMatchObject([{ queue: name, payload: name, tenant: name }]);
  }
  expect((await client.queues.list()).map((queue) => queue.name)).toEqual(names.toSorted());
});

test("keys and tenants that differ by case, accent, emoji or a trailing space are not the same", async ({ client }) => {
  const names = ["k", "K", "ḱ", "k ", "😀", "😁"];
  const jobs = names.flatMap((name) => [
    { orderKey: name },
    { dedup: { key: name } },
    { tenant: name, dedup: { key: "d" } },
  ]);
  await client.enqueueMany(
    "q",
    jobs.map((options) => ({ payload: 0, ...options })),
  );
  expect(await client.receive("q", { max: 100 })).toHaveLength(jobs.length);
});

test("bad input is refused by name, and leaves the transaction usable", async ({ client, store }) => {
  const circular = { inner: {} };
  circular.inner.back = circular;
  const deep = range(101).reduce((inner) => [inner], 0);
  const cases = [
    [{ at: new Date() }, {}, "INVALID_PAYLOAD", "payload.at"],
    [{ ids: [1n] }, {}, "INVALID_PAYLOAD", "payload.ids[0]"],
    [{ file: Buffer.from("x") }, {}, "INVALID_PAYLOAD", "payload.file"],
    [{ total: Number.NaN }, {}, "INVALID_PAYLOAD", "payload.total"],
    [{ set: new Map() }, {}, "INVALID_PAYLOAD", "payload.set"],
    [undefined, {}, "INVALID_PAYLOAD", "payload"],
    [[undefined], {}, "INVALID_PAYLOAD", "payload[0]"],
    [circular, {}, "INVALID_PAYLOAD", "payload.inner.back"],
    [deep, {}, "INVALID_PAYLOAD", "payload[0][0][0]"],
    ["é".repeat(1024 * 1024), {}, "PAYLOAD_TOO_LARGE", "payload"],
    [1, { tenant: "a\0b" }, "INVALID_OPTION", "tenant"],
    [1, { tenant: "\ud83d" }, "INVALID_OPTION", "tenant"],
    [1, { tenant: "x".repeat(201) }, "INVALID_OPTION", "tenant"],
    [1, { priority: 2 ** 31 }, "INVALID_OPTION", "priority"],
    [1, { delay: "soon" }, "INVALID_OPTION", "delay"],
    [1, { runAt: new Date("never") }, "INVALID_OPTION", "runAt"],
    [1, { headers: { n: 1 } }, "INVALID_OPTION", "headers.n"],
    [1, { priorty: 1 }, "UNKNOWN_OPTION", "priorty"],
  ];
  await store.transact(client, async (tx) => {
    for (const [payload, options, code, field] of cases) {
      const error = await errorOf(client.enqueue("q", payload, { ...options, tx }));
      expect([error.code, error.field]).toEqual([code, field]);
      expect(error.message).toContain(field);
    }
    await client.enqueue("q", "good", { tx });
  });
  expect(await client.stats("q")).toEqual({ ...NO_JOBS, ready: 1 });
});

test("the payload limit is exact, and can be raised", async ({ client, store }) => {
  const ofBytes = (count) => "x".repeat(count - 2);
  await client.enqueue("q", ofBytes(2 ** 21));
  expect((await errorOf(client.enqueue("q", ofBytes(2 ** 21 + 1)))).code).toBe("PAYLOAD_TOO_LARGE");
  const { id } = await (await store.connect({ maxPayloadBytes: 2 ** 24 })).enqueue("big", ofBytes(2 ** 24));
  client.work("big", (job) => job.payload.length);
  expect(await client.jobs.wait(id)).toBe(2 ** 24 - 2);
});

test("whatever is thrown, the failure is recorded and its batch goes on", async ({ client }) => {
  const circular = {};
  circular.self = circular;
  const hostile = Object.defineProperty(new Error(), "message", { get: () => circular.missing.field });
  const thrown = [new Error(AWKWARD), circular, undefined, 1n, Symbol("s"), Object.create(null), hostile];
  thrown.push(new Error("x".repeat(5e6)));
  const results = await client.enqueueMany(
    "q",
    range(thrown.length * 2).map((payload) => ({ payload })),
  );
  client.work(defineQueue("q", { retry: { attempts: 1 } }), ({ payload }) => {
    if (payload < thrown.length) throw thrown[payload];
  });
  await untilStats(client, "q", { done: thrown.length, dead: thrown.length });
  expect((await client.jobs.get(results[0].id)).errors[0].message).toBe(AWKWARD);
  expect((await client.jobs.get(results[1].id)).errors[0].message).toContain("Circular");
});

test("a result that cannot be stored does not run the work again", async ({ client, store }) => {
  let runs = 0;
  const { id } = await client.enqueue("q", 1);
  client.work("q", () => {
    const result = { runs: ++runs };
    result.self = result;
    return result;
  });
  await untilStats(client, "q", { done: 1 });
  expect(await client.jobs.get(id)).toMatchObject({ result: undefined, errors: [{ code: "INVALID_PAYLOAD" }] });
  expect(runs).toBe(1);
  expect(store.warnings()).toContain("result.self");
});

test("a payload that was damaged in the store dies alone, and can still be listed", async ({ client, store }) => {
  const [{ id }] = await client.enqueueMany("q", [{ payload: 1 }, { payload: 2 }]);
  await store.damage("payload", id, () => "{oops");
  client.work("q", () => {});
  await untilStats(client, "q", { done: 1, dead: 1 });
  expect((await client.jobs.list("q", { state: "dead" })).jobs).toMatchObject([{ payload: "{oops" }]);
});
