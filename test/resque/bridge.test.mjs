import { resque as bridgeKind } from "../../dist/bridges/resque.js";
import { startProxy } from "../support/proxy.mjs";
import { errorOf, expect } from "../support/test.mjs";
import { argsOf, cutAnswer, test } from "./support.mjs";

const NEVER = new AbortController().signal;

async function open(site, side, query = "", url = site.url) {
  const text = `${url.replace("redis", "resque")}?queue=q&namespace=${site.namespace}${query}`;
  const opened = await bridgeKind(new URL(text), "from")[side](site.logger);
  site.onClose(() => opened.close());
  return opened;
}

const contentOf = ({ ack: _ack, release: _release, ...message }) => message;

async function roundTrip(site, query, bodies) {
  const [sink, source] = [await open(site, "openSink", query), await open(site, "openSource", query)];
  const messages = bodies.map((body, n) => ({ ...body, headers: { "x-é": `${n}` }, orderKey: "k", id: `id-${n}` }));
  for (const message of messages) await sink.send(message);
  const entries = (await site.redis.lrange("queue:q", 0, -1)).map((entry) => JSON.parse(entry));
  expect((await source.take(100, NEVER)).map(contentOf)).toEqual(messages);
  return entries;
}

test("each kind of body survives as a class's argument", async ({ site }) => {
  const entries = await roundTrip(site, "&class=Send", [
    { payload: { a: 1 } },
    { payload: { a: 1 }, jsonText: '{"a":1}' },
    { payload: { a: 1 }, jsonText: ' { "a": 1.0 }\n' },
    { payload: "text" },
    { payload: "text", jsonText: '"text"' },
    { payload: "\ud800" },
    { payload: Buffer.from([0, 255]) },
    { payload: null },
    { payload: { class: "B", args: [] } },
  ]);
  expect(entries[2]).toMatchObject({ class: "Send", args: [{ a: 1 }] });
  expect(Object.keys(entries[2])).toEqual(["class", "args", "aftercommit"]);
});

test("a payload with a class and args is pushed as that job, and no other is taken", async ({ site }) => {
  const entries = await roundTrip(site, "", [
    { payload: { class: "A", args: [1] } },
    { payload: { class: "A", args: [] }, jsonText: '{"class":"A","args":[]}' },
    { payload: { args: [1], class: "A" }, jsonText: '{ "args": [1.0], "class": "A" }' },
    { payload: '{"class":"A","args":[9007199254740993]}' },
  ]);
  expect(entries.map((entry) => entry.class)).toEqual(["A", "A", "A", "A"]);
  const sink = await open(site, "openSink");
  for (const payload of [
    { to: 1 },
    "x",
    Buffer.from("x"),
    { class: "", args: [] },
    { class: "A", args: [], more: 1 },
  ]) {
    expect((await errorOf(sink.send({ payload, headers: {} }))).name).toBe("PermanentError");
  }
  await sink.send({ payload: { class: "A", args: [1] }, headers: {} });
  expect(await site.redis.lrange("queue:q", 0, -1)).toEqual(['{"class":"A","args":[1]}']);
});

test("a source is a worker, promotes delayed jobs and sets junk aside", async ({ site, resque }) => {
  await site.redis.rpush("queue:q", "junk", '{"class":"Send","queue":"q","args":["a"]}', '{"class":"B","args":[1.0]}');
  await site.delay(1, '{"class":"Send","args":[1,2],"queue":"q"}');
  const source = await open(site, "openSource", "&class=Send");
  await expect.poll(() => resque.size("q")).toBe(4);
  const taken = await source.take(10, NEVER);
  expect(taken.map(({ payload, jsonText, headers }) => [payload, jsonText, headers])).toEqual([
    ["a", undefined, {}],
    [{ class: "B", args: [1] }, '{"class":"B","args":[1.0]}', {}],
    [{ class: "Send", args: [1, 2] }, undefined, {}],
  ]);
  await Promise.all(taken.map((one) => one.ack()));
  await expect.poll(() => resque.workers()).toMatchObject([{ queues: ["q"], processed: 4, failed: 1 }]);

  const stop = new AbortController();
  const waiting = source.take(1, stop.signal);
  stop.abort();
  expect(await waiting).toEqual([]);
  await source.close();
  expect(await site.keys()).toEqual(["failed", "queues", "stat:failed", "stat:processed"]);
});

test("identical jobs have different ids, which they keep through a release and a crash", async ({ site, resque }) => {
  for (const value of [0, 0, 1, 2, 3]) await resque.push("q", "A", [value]);
  const idsOf = (taken) => taken.map(({ id }) => id);
  const first = await open(site, "openSource");
  const taken = await first.take(4, NEVER);
  expect(new Set(idsOf(taken)).size).toBe(4);
  for (const index of [1, 0, 3, 2]) await taken[index].release();
  expect(argsOf(await resque.peek("q"))).toEqual([0, 0, 1, 2, 3]);
  const again = await first.take(4, NEVER);
  expect(idsOf(again)).toEqual(idsOf(taken));

  await site.lapse();
  resque.work("another", () => {});
  await expect.poll(() => site.lapse().then(() => resque.size("q"))).toBe(5);
  await again[0].ack();
  await again[1].release();
  expect(await resque.stats()).toMatchObject({ processed: 0, pending: 5 });
  expect(idsOf(await (await open(site, "openSource")).take(4, NEVER))).toEqual(idsOf(taken));
});

test("a take and an ack outlast a cut connection", async ({ site, resque }) => {
  const proxy = await startProxy(site);
  await resque.push("q", "A", [1]);
  const source = await open(site, "openSource", "", proxy.url);
  cutAnswer(proxy, '"answered"', '"class"');
  expect((await errorOf(source.take(1, NEVER))).code).toBe("OUTCOME_UNKNOWN");
  const [taken] = await source.take(1, NEVER);
  const cut = cutAnswer(proxy, '"outcome"', ":1\r\n");
  await Promise.all([taken.ack(), cut]);
  await source.close();
  expect(await resque.stats()).toMatchObject({ processed: 1, pending: 0 });
});

test("a URL that cannot be used is refused at once, without its password", async () => {
  for (const [rest, expected] of [
    ["", /must name a queue/],
    ["?queue=a&clas=B", /Did you mean "class"/],
    ["?queue=a&queue=b", /"queue" one value/],
    ["?queue=a,b", /without a comma/],
    ["?queue=a&class=", /"class" one value/],
    ["?queue=a&class=%00", /class must be/],
    ["/mail?queue=a", /database number/],
  ]) {
    const error = await errorOf(() => bridgeKind(new URL(`resques://:secret@localhost${rest}`), "routes.a.to"));
    expect(error).toMatchObject({ code: "INVALID_OPTION", field: "routes.a.to" });
    expect(error.message).toMatch(expected);
    expect(error.message).not.toContain("secret");
  }
});
