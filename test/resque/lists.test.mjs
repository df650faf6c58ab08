import { inspect } from "node:util";
import { openResque } from "aftercommit/resque";
import { freePort } from "../support/ports.mjs";
import { startProxy } from "../support/proxy.mjs";
import { errorOf, expect, range } from "../support/test.mjs";
import { argsOf, cutAnswer, test } from "./support.mjs";

const LATER = 4_000_000_000;

test("a push is written as Ruby writes it, and a delayed one is due at the next second", async ({ site, resque }) => {
  await resque.push("mail", "Mail::Send", [1, { to: "é" }]);
  await resque.push("mail", "Past", [], { runAt: 1000 });
  await resque.push("mail", "Later", [2], { runAt: LATER * 1000 - 999 });
  await resque.push("sms", "Soon", [3], { delay: "1h" });
  expect(await site.redis.lrange("queue:mail", 0, -1)).toEqual([
    '{"class":"Mail::Send","args":[1,{"to":"é"}]}',
    '{"class":"Past","args":[]}',
  ]);
  const text = '{"class":"Later","args":[2],"queue":"mail"}';
  expect(await site.redis.smembers(`timestamps:${text}`)).toEqual([`delayed:${LATER}`]);
  expect(await resque.delayed()).toMatchObject([
    { class: "Soon", queue: "sms" },
    { class: "Later", args: [2], queue: "mail", runAt: new Date(LATER * 1000), text },
  ]);
  expect([await resque.promote(), await resque.queues(), await resque.size("mail")]).toEqual([0, ["mail"], 2]);
  expect(await resque.peek("mail", { offset: 1, limit: 1 })).toMatchObject([{ class: "Past", args: [] }]);
  expect(await resque.stats()).toEqual({ pending: 2, processed: 0, failed: 0, queues: 1, workers: 0 });
});

test("delayed jobs are listed in pages across seconds", async ({ site, resque }) => {
  await Promise.all(range(240).map((n) => site.delay(LATER + (n >> 1), `{"class":"A","args":[${n}],"queue":"q"}`)));
  expect(argsOf(await resque.delayed({ offset: 197, limit: 6 }))).toEqual([197, 198, 199, 200, 201, 202]);
  expect(await resque.delayed({ offset: 240 })).toEqual([]);
});

test("removal finds a job however it is spelled, queued or delayed", async ({ site, resque }) => {
  const spellings = [
    '{"class":"A","args":[{"x":1,"y":"<"}],"queue":"q"}',
    '{"class":"A","queue":"q","args":[{"y":"<","x":1}]}',
    '{ "queue": "q", "args": [{"x":1.0,"y":"\\u003c"}], "class": "A" }',
  ];
  const others = ['{"class":"A","args":[2],"queue":"q"}', '{"class":"B","args":[{"x":1,"y":"<"}],"queue":"q"}', "junk"];
  await site.redis.rpush("queue:q", ...spellings, ...others, ...spellings);
  for (const entry of spellings) await site.delay(LATER, entry);
  const elsewhere = spellings[0].replace('"q"', '"r"');
  await site.delay(LATER + 1, elsewhere);

  expect(await resque.remove("q", "A", [{ x: 1, y: "<" }])).toBe(9);
  expect(await site.redis.lrange("queue:q", 0, -1)).toEqual(others);
  expect(await site.redis.zrange("delayed_queue_schedule", 0, -1)).toEqual([`${LATER + 1}`]);
  expect((await site.keys()).filter((key) => key.startsWith("timestamps"))).toEqual([`timestamps:${elsewhere}`]);
  expect(await resque.remove("q", "A")).toBe(1);

  await site.redis.rpush("queue:big", '{"class":"A","args":[9007199254740993]}');
  expect(await resque.remove("big", "A", [2 ** 53])).toBe(0);
});

test("removal misses nothing in a long queue that is popped and pushed meanwhile", async ({ site }) => {
  const proxy = await startProxy(site);
  const resque = await site.open(proxy.url);
  const entries = range(1800).map((n) => JSON.stringify({ class: n >= 300 && n % 3 ? "Gone" : "Kept", args: [n] }));
  await site.redis.rpush("queue:q", entries);
  let changes = 0;
  proxy.onRequest = (data) => {
    if (!/lrange|evalsha/.test(data)) return;
    site.redis.pipeline().lpop("queue:q", 7).rpush("queue:q", Array(3).fill("junk")).exec();
    changes++;
  };
  expect(await resque.remove("q", "Gone")).toBe(1000);
  const left = await site.redis.lrange("queue:q", 0, -1);
  expect(left.filter((entry) => entry !== "junk")).toEqual(
    entries.filter((e) => e.includes("Kept")).slice(7 * changes),
  );
});

test("promotion moves each due job once, unchanged, and sets aside what is no job", async ({ site, resque }) => {
  const odd = '{"class":"A","queue":"odd","args":[1.0,9007199254740993,[],"\\ud800"]}';
  for (const entry of ["junk", '{"class":"NoQueue","args":[]}', odd]) await site.delay(5, entry);
  await Promise.all(range(1200).map((n) => site.delay(10 + (n >> 8), `{"class":"A","args":[${n}],"queue":"q"}`)));
  const [one, two] = await Promise.all([resque.promote(), (await site.open()).promote()]);
  expect(one + two).toBe(1201);
  expect(await site.redis.lrange("queue:q", 0, -1)).toEqual(range(1200).map((n) => `{"class":"A","args":[${n}]}`));
  expect(await site.redis.lrange("queue:odd", 0, -1)).toEqual([odd]);
  expect(argsOf(await resque.failed.list())).toEqual(["junk", '{"class":"NoQueue","args":[]}']);
  expect(await site.keys()).toEqual(["failed", "queue:odd", "queue:q", "queues", "stat:failed"]);
});

test("a failure is retried once, as it was spelled, wherever it has moved in the list", async ({ site, resque }) => {
  const payload = (n) => `{"class":"A","args":[${n},1.0,9007199254740993,"},\\""]}`;
  const ruby = (n) =>
    `{"failed_at":"2030/01/31 09:00:00 UTC","payload":${payload(n)},"exception":"IOError","error":"closed","backtrace":["a.rb:1"],"worker":"web:7:q","queue":"q"}`;
  await site.redis.rpush("failed", ruby(0), ruby(1), Buffer.from([0xff]), ruby(3));
  const [first, second, broken] = await resque.failed.list();
  expect(second).toMatchObject({ queue: "q", class: "A", exception: "IOError", backtrace: ["a.rb:1"] });

  expect([await resque.failed.remove(first), await resque.failed.remove(first)]).toEqual([true, false]);
  expect(await Promise.all([resque.failed.retry(second), resque.failed.retry(second)])).toEqual([true, false]);
  expect(await site.redis.lrange("queue:q", 0, -1)).toEqual([payload(1)]);
  expect((await errorOf(resque.failed.retry(broken))).code).toBe("INVALID_ARGUMENT");
  expect(await resque.failed.remove(broken)).toBe(true);
  expect((await errorOf(resque.failed.clear({ queue: "q" }))).code).toBe("UNKNOWN_OPTION");
  expect(argsOf(await resque.failed.list())).toEqual([3]);
  expect([await resque.failed.clear(), await resque.failed.count()]).toEqual([1, 0]);
});

test("a push whose answer is lost is not repeated, and a silent server is not waited for", async ({ site }) => {
  const proxy = await startProxy(site);
  const resque = await site.open(proxy.url, { timeout: "1s" });
  cutAnswer(proxy, "Once", "$-1");
  expect((await errorOf(resque.push("q", "Once"))).code).toBe("OUTCOME_UNKNOWN");
  expect(await resque.size("q")).toBe(1);
  proxy.silence();
  expect((await errorOf(resque.size("q"))).message).toContain("no answer in 1s");
  proxy.restore();
  expect(await resque.size("q")).toBe(1);
});

test("a URL gives the user, the password and the database, and no error shows the password", async ({ site }) => {
  const user = site.namespace;
  await site.redis.call("acl", "setuser", user, "on", ">p@ss/secret", "allkeys", "allcommands");
  site.onClose(() => site.redis.call("acl", "deluser", user));
  const as = (password) => site.url.replace("//", `//${user}:${password}@`);
  const resque = await site.open(`${as("p%40ss%2Fsecret")}/3`);
  await resque.push("q", "A");
  expect([await resque.size("q"), await site.keys()]).toEqual([1, []]);

  for (const [url, expected] of [
    [as("secret"), /WRONGPASS/],
    [`redis://:secret@127.0.0.1:${await freePort()}`, /ECONNREFUSED/],
    [as("x/secret"), /Percent-encode/],
    [as("1?secret"), /Percent-encode/],
    [as("secret%"), /cannot be read/],
    [as("secret").replace("redis", "http"), /must start with/],
  ]) {
    const error = await errorOf(openResque(url));
    expect(error.message).toMatch(expected);
    expect(inspect(error, { depth: 5 })).not.toContain("secret");
  }
});

test("bad input is refused, and nothing is written", async ({ site, resque }) => {
  for (const [call, code, field] of [
    [() => openResque(site.url, { namespce: "a" }), "UNKNOWN_OPTION", "namespce"],
    [() => resque.push("q", "A", [], { dealy: 1 }), "UNKNOWN_OPTION", "dealy"],
    [() => resque.push("q", "A", [], { delay: 1, runAt: 1 }), "INVALID_OPTION", "runAt"],
    [() => resque.push("q", "", []), "INVALID_OPTION", "class"],
    [() => resque.push("q", "A", { id: 1 }), "INVALID_OPTION", "args"],
    [() => resque.push("q", "A", [new Date()]), "INVALID_PAYLOAD", "args[0]"],
    [() => resque.remove("q"), "INVALID_OPTION", "class"],
    [() => resque.peek("q", { limit: 0 }), "INVALID_OPTION", "limit"],
    [() => resque.work([], () => {}), "INVALID_OPTION", "queues"],
    [() => resque.work("a,b", () => {}), "INVALID_OPTION", "queues"],
    [() => resque.work("q", { A: 1 }), "INVALID_OPTION", "handler.A"],
    [() => resque.close().then(() => resque.push("q", "A")), "CLIENT_CLOSED", undefined],
    [() => resque.work("q", () => {}), "CLIENT_CLOSED", undefined],
  ]) {
    expect(await errorOf(call)).toMatchObject({ code, field });
  }
  expect(await site.keys()).toEqual([]);
});
