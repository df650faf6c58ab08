import { randomBytes } from "node:crypto";
import { toStandardJsonSchema } from "@valibot/to-json-schema";
import { defineQueue, defineTopic } from "aftercommit";
import encryption from "aftercommit/plugins/encryption";
import redaction from "aftercommit/plugins/redaction";
import * as v from "valibot";
import { z } from "zod";
import { errorOf, expect, NO_JOBS, next, range, take, test, untilStats } from "../support/test.mjs";

test("plugins see a job's whole life in order, and close in reverse", async ({ store }) => {
  const log = [];
  const plugin = (name) => ({
    name,
    setup: (client) => client.stats("q").then(() => log.push(`${name} setup`)),
    beforeEnqueue(job) {
      job.payload = `${job.payload}+${name}`;
      job.options.headers[name] = job.queue;
    },
    afterEnqueue: (job, { outcome }) => log.push(`${name} ${outcome} ${job.payload}`),
    middleware: async (_job, next) => `${name}(${await next()})`,
    events: { done: ({ result }) => log.push(`${name} done ${result}`) },
    close: () => log.push(`${name} close`) && Promise.reject(new Error("not tidy")),
  });
  const client = await store.connect({ plugins: [plugin("a"), plugin("b")] });
  const headers = Object.freeze({ own: "1" });
  const { id } = await client.enqueue("q", "x", { headers });
  client.work("q", (job) => Object.keys(job.headers).join());
  await client.jobs.wait(id);
  await client.close();
  expect(log).toEqual([
    ...["a setup", "b setup", "a created x+a+b", "b created x+a+b"],
    ...["a done a(b(own,a,b))", "b done a(b(own,a,b))", "b close", "a close"],
  ]);
  expect(store.warnings()).toContain("close of the plugin a threw: not tidy");
});

test("a hook's veto stops the whole call, by whichever way the job comes", async ({ store }) => {
  const veto = new Error("over quota");
  const refuse =
    (word) =>
    async ({ payload }) =>
      payload === word && Promise.reject(veto);
  const client = await store.connect({
    plugins: [{ name: "quota", beforeEnqueue: refuse("before"), afterEnqueue: refuse("after") }],
  });
  await client.subscribe("t", "q");
  for (const call of [
    () => client.enqueueMany("q", [{ payload: 1 }, { payload: "before" }]),
    () => client.publish("t", "before"),
    () => client.enqueueWorkflow({ a: { queue: "q", payload: 1 }, b: { queue: "q", payload: "before" } }),
    ...(store.isRedis ? [] : [() => client.transaction((tx) => client.enqueue("q", "after", { tx }))]),
  ]) {
    expect(await errorOf(call)).toBe(veto);
  }
  await client.enqueue("first", 1);
  client.work("first", (job) => job.handOver("q", "before"));
  expect((await next(client, "failed")).error.message).toBe("over quota");
  expect(await client.stats("q")).toEqual(NO_JOBS);

  await client.enqueue("q", "after");
  expect([await take(client, "q"), store.warnings()]).toEqual([
    ["after"],
    expect.stringContaining("afterEnqueue of the plugin quota threw"),
  ]);
});

test("middleware also wraps a batch handler, and can stand in for it", async ({ store }) => {
  const client = await store.connect({
    plugins: [{ name: "skip", middleware: ({ jobs }) => jobs[0].done("skipped") }],
  });
  client.workBatch("q", () => Promise.reject(new Error("it ran")));
  expect(await client.jobs.wait((await client.enqueue("q", 1)).id)).toBe("skipped");
});

test("a bad plugin is refused, and a failed setup closes the earlier ones", async ({ store }) => {
  const closed = [];
  for (const [plugins, message] of [
    [[redaction], "must be called"],
    [[{ name: "a", beforeEnque() {} }], 'Did you mean "beforeEnqueue"?'],
    [[{ name: "a" }, { name: "a" }], "Two plugins"],
    [[{ name: "a", events: { finished() {} } }], '"done"'],
    [
      [
        { name: "a", close: () => closed.push("a") },
        { name: "b", setup: () => Promise.reject(new Error("no licence")) },
      ],
      "no licence",
    ],
  ]) {
    expect((await errorOf(store.connect({ plugins }))).message).toContain(message);
  }
  expect(closed).toEqual(["a"]);
});

const secret = z.string().meta({ "x-sensitive": true });
const Node = z.object({
  pin: secret.optional(),
  get next() {
    return z.array(Node).optional();
  },
});
const schema = z.object({
  order: z.number(),
  card: secret.nullable(),
  chain: Node,
  notes: z.record(z.string(), secret),
});
const payload = { order: 1, card: "4111-1111", chain: { next: [{}, { pin: 'p"in' }] }, notes: { a: "private" } };
const shown = {
  order: 1,
  card: "[redacted]",
  chain: { next: [{}, { pin: "[redacted]" }] },
  notes: { a: "[redacted]" },
};

test("sensitive fields reach the handler, and no listing, stored error or log", async ({ store }) => {
  const client = await store.connect({ plugins: [redaction()] });
  const queue = defineQueue("q", { schema, retry: { attempts: 1 }, deadLetter: "failed" });
  await client.subscribe("t", "subscriber");
  await client.publish(defineTopic("t", { schema }), payload);
  await client.schedule("s", { queue, cron: "0 0 1 1 *", payload });
  const { id } = await client.enqueue(queue, payload);
  let given;
  client.work(queue, async (job) => {
    given = job.payload;
    await job.step("charge", () => ({ charged: job.payload.card }));
    throw new Error(`Declined: ${JSON.stringify(job.payload)}`);
  });
  await untilStats(client, "q", { dead: 1 });
  const pages = await Promise.all(["q", "failed", "subscriber"].map((name) => client.jobs.list(name)));
  const listed = [...pages.map(({ jobs }) => jobs[0]), await client.jobs.get(id), await client.schedules.get("s")];
  expect([given, listed.map((one) => one.payload)]).toEqual([payload, listed.map(() => shown)]);
  const { errors } = await (await store.connect()).jobs.get(id);
  expect(errors[0].message).toBe(`Declined: ${JSON.stringify(shown)}`);
  expect(JSON.stringify([listed, errors, store.logs])).not.toMatch(/4111|p\\*"in|private/);
});

const card = z.object({ card: secret });

test("no secret gets out by a batch, a long value, a key, a name, a callback or a dead letter", async ({ store }) => {
  const client = await store.connect({ plugins: [redaction()] });
  const quote = (job) => Promise.reject(new Error(job.payload.card));
  const options = { schema: card, retry: { attempts: 1 }, deadLetter: "failed", onDead: quote };
  const cards = ["4111-one", `4111-${"long".repeat(2000)}`];
  client.on("dead", ({ job }) => quote(job));
  for (const name of ["batch", "single"])
    await client.enqueueMany(
      name,
      cards.map((card) => ({ payload: { card } })),
    );
  client.workBatch(defineQueue("batch", options), ({ jobs }) => {
    throw new Error(jobs.map((job) => job.payload.card).join());
  });
  client.work(defineQueue("single", options), async ({ payload: { card }, step }) => {
    await step(card.length < 100 ? card : "charge", () => ({ [card]: "ok" }));
    throw Object.assign(new Error("declined"), { code: card });
  });
  await untilStats(client, "failed", { ready: 4 });
  const pages = await Promise.all(["batch", "single", "failed"].map((name) => client.jobs.list(name)));
  await client.close();
  expect(pages[0].jobs[0].errors[0].message).toBe("[redacted],[redacted]");
  expect(store.warnings()).toMatch(/listener threw: \[redacted\].*onDead of \w+ threw: \[redacted\]/s);
  expect(JSON.stringify([pages, store.logs])).not.toContain("4111");
});

const pipes = v.object({
  card: v.pipe(v.string(), v.metadata({ "x-sensitive": true })),
  note: v.pipe(v.string(), v.trim()),
});
const many = (value) => Object.fromEntries(range(9000).map((key) => [`key-${key}`, value]));

test.for([
  [
    "a rule that JSON Schema lacks",
    toStandardJsonSchema(pipes),
    { card: "4111", note: "a" },
    { card: "[redacted]", note: "a" },
  ],
  ["a schema that cannot be exported", pipes, { card: "4111", note: "a" }, "[redacted]"],
  ["a large record", z.record(z.string(), card), many({ card: "4111" }), many({ card: "[redacted]" })],
  ["more paths than a header holds", z.object({}).catchall(secret), many("4111"), "[redacted]"],
])("redaction holds for %s", async ([, schema, payload, listed], { store }) => {
  const client = await store.connect({ plugins: [redaction()] });
  const { id } = await client.enqueue(defineQueue("q", { schema }), payload);
  expect((await client.jobs.get(id)).payload).toEqual(listed);
});

test("a hook's unknown option and a codec that waits are refused", async ({ store }) => {
  const errorWith = async (plugin) =>
    (await errorOf((await store.connect({ plugins: [{ name: "odd", ...plugin }] })).enqueue("q", 1))).message;
  expect(await errorWith({ beforeEnqueue: (job) => Object.assign(job.options, { dely: 1 }) })).toContain('"delay"?');
  expect(await errorWith({ codec: { encode: async (bytes) => bytes, decode() {} } })).toContain('codec of "odd"');
});

const keys = { old: randomBytes(32), new: randomBytes(32).toString("base64") };

test("encrypted values are nowhere in the tables, and read as ever through the client", async ({ store }) => {
  const client = await store.connect({ plugins: [encryption({ keys, current: "new" })] });
  await client.subscribe("t", "other");
  await client.publish("t", Buffer.from("top secret"));
  await client.schedule("s", { queue: "q", cron: "0 0 1 1 *", payload: { text: "top secret" } });
  const [id] = await client.schedules.runNow("s");
  const child = await client.enqueue("other", 1, { after: [id] });
  client.work("q", async (job) => {
    await job.progress(job.payload);
    await job.paginate(() => ({ cursor: job.payload }));
    return job.step("one", () => job.payload.text);
  });
  expect(await client.jobs.wait(id)).toBe("top secret");
  expect((await client.jobs.list("q", { payload: { text: "top secret" } })).jobs).toMatchObject([
    { progress: { text: "top secret" }, steps: [{ result: "top secret" }] },
  ]);
  expect([(await client.jobs.parents(child.id))[0].result, String((await take(client, "other"))[0])]).toEqual([
    "top secret",
    "top secret",
  ]);
  expect((await errorOf((await store.connect()).jobs.wait(id))).code).toBe("UNREADABLE_PAYLOAD");
  const tables = [];
  if (store.isRedis) {
    for (const { key, redis } of await store.keys())
      if ((await redis.type(key)) === "hash") tables.push(await redis.hvals(key));
  } else {
    const { query } = await store.driver();
    for (const name of ["job", "record", ...(store.isPostgres ? ["history"] : [])]) {
      tables.push(await query(`select * from {queue.${name}}`));
    }
  }
  expect(JSON.stringify(tables)).toContain("cencryption:");
  expect(JSON.stringify(tables)).not.toMatch(/top secret|dG9wIHNlY3JldA/);
});

test("after a rotation old jobs still run, and a worker that lacks a key leaves the job to one that has it", async ({
  store,
}) => {
  const queue = defineQueue("q", { retry: { backoff: "1h" } });
  const connect = (options) => store.connect({ plugins: options ? [encryption(options)] : [] });
  const [before, after, without] = [
    await connect({ keys: { old: keys.old } }),
    await connect({ keys, current: "new", queues: ["q*"] }),
    await connect(),
  ];
  const { id } = await after.enqueue(queue, "new");
  for (const lacking of [before, without]) {
    expect(await lacking.receive(queue)).toEqual([]);
    await after.jobs.runNow(id);
  }
  await before.enqueue(queue, "old");
  await after.enqueue("clear", "not encrypted");
  expect([await take(after, queue), await take(without, "clear")]).toEqual([["new", "old"], ["not encrypted"]]);
  expect((await after.jobs.get(id)).errors).toMatchObject([
    { code: "UNREADABLE_PAYLOAD", message: expect.stringContaining('needs the key "new"') },
    { message: expect.stringContaining("has not loaded it") },
  ]);
});

test("a changed ciphertext is refused, and a bad key is not quoted", async () => {
  const { codec } = encryption({ keys, current: "old" });
  const sealed = codec.encode(Buffer.from("secret"), "q");
  expect(codec.encode(Buffer.from("secret"), "q")).not.toEqual(sealed);
  for (const at of sealed.keys()) {
    expect(() => codec.decode(sealed.map((byte, index) => byte ^ Number(index === at)))).toThrow();
    expect(() => codec.decode(sealed.subarray(0, at))).toThrow();
  }
  expect((await errorOf(() => encryption({ keys: { a: "hunter2" } }))).message).toMatch(
    /^keys\.a must be 32 random bytes(?!.*hunter2)/,
  );
  expect((await errorOf(() => encryption({ keys }))).field).toBe("current");
});
