import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { defineQueue } from "aftercommit";
import { serve } from "aftercommit/server";
import { test as withCli } from "../support/cli.mjs";
import { startProcess } from "../support/processes.mjs";
import { test } from "../support/server.mjs";
import { bulk, errorOf, expect, NO_JOBS, range, take, untilStats } from "../support/test.mjs";

const jobsOf = async (client, queue) => (await client.jobs.list(queue)).jobs;

test("a route from REST filters and changes a copy for each destination", async ({ api, client }) => {
  await client.subscribe("seen", "audit");
  const to = [
    "all",
    {
      queue: "large",
      filter: { total: [{ numeric: [">", 100] }] },
      payload: { card: null, to: { fast: true } },
      delay: "1h",
    },
    { topic: "seen", filter: { kind: ["web"] }, scope: "headers", headers: { kind: null, via: "route" } },
  ];
  expect(await api.ok("PUT", "/api/routes/orders", { from: "in", to })).toMatchObject({ maxHops: 10, paused: false });
  const large = { total: 150, card: "1234", to: { land: "NL" } };
  const options = { jsonText: JSON.stringify(large, null, 1), tenant: "t", priority: 2, orderKey: "k" };
  await client.enqueue("in", large, options);
  await client.enqueue("in", Buffer.of(1), { headers: { kind: "web" } });
  await untilStats(client, "in", { done: 2 });

  const hops = { "aftercommit-hops": "1" };
  expect(await client.receive("all", { max: 9 })).toMatchObject([
    { payload: large, ...options, headers: hops },
    { payload: Buffer.of(1), headers: { kind: "web", ...hops } },
  ]);
  const [delayed, ...others] = await jobsOf(client, "large");
  expect([delayed.state, delayed.payload, others]).toEqual([
    "scheduled",
    { total: 150, to: { land: "NL", fast: true } },
    [],
  ]);
  expect((await jobsOf(client, "audit")).map(({ headers }) => headers)).toEqual([
    { via: "route", "aftercommit-topic": "seen", ...hops },
  ]);

  await api.ok("POST", "/api/routes/orders/pause");
  await expect
    .poll(() => api.get("/api/routes/orders"))
    .toMatchObject({ paused: true, servers: 0, counts: { routed: 2 } });
  await client.enqueue("in", 3);
  await api.ok("PUT", "/api/routes/orders", { from: "in", to: ["other"] });
  expect((await api.get("/api/routes")).routes).toMatchObject([{ name: "orders", paused: true }]);
  await api.ok("POST", "/api/routes/orders/resume");
  expect(await take(client, "other", { wait: "20s" })).toEqual([3]);
  await api.ok("DELETE", "/api/routes/orders");
  expect([(await api("GET", "/api/routes/orders")).status, (await api("DELETE", "/api/routes/orders")).status]).toEqual(
    [404, 404],
  );
});

test("what nobody takes, what one refuses and what loops go to their queues, and nowhere else", async ({
  start,
  client,
}) => {
  await client.declare(defineQueue("typed", { schema: { type: "object", required: ["id"] } }));
  const known = { kind: [{ exists: true }] };
  const change = ({ payload }) => (payload.kind === "slow" ? Promise.resolve(1) : payload.nested.value);
  await start({
    routes: {
      sort: {
        from: "in",
        to: [
          { queue: "first", filter: known },
          { queue: "typed", filter: known, payload: change },
        ],
      },
      ping: { from: "ping", to: ["pong"], maxHops: 4, looping: "dizzy" },
      pong: { from: "pong", to: ["ping"] },
    },
  });
  const payloads = [{ other: 1 }, { kind: "a" }, { kind: "slow" }, { kind: "b", nested: { value: {} } }];
  await client.enqueueMany(
    "in",
    [...payloads, { kind: "c", nested: { value: { id: 1 } } }].map((payload) => ({ payload })),
  );
  await client.enqueue("ping", "ball");
  await untilStats(client, "in", { done: 5 });
  expect(
    (await jobsOf(client, "sort.unroutable")).map(({ payload, headers }) => [payload, headers["aftercommit-error"]]),
  ).toEqual(
    [/No destination/, /^to\[1\]: Cannot read/, /asynchronous/, /id/].map((reason, at) => [
      payloads[at],
      expect.stringMatching(reason),
    ]),
  );
  expect([(await take(client, "first")).length, await take(client, "typed")]).toEqual([1, [{ id: 1 }]]);
  expect(await take(client, "dizzy", { wait: "20s" })).toEqual(["ball"]);
  expect([(await client.stats("ping")).done, (await client.stats("pong")).done]).toEqual([3, 2]);
});

test("a route with functions runs only where they are, and no code or new host comes over REST", async ({
  start,
  client,
}) => {
  const routes = { coded: { from: "in", to: [{ queue: "out", filter: ({ payload }) => payload > 1 }] } };
  const [first, api] = [await start({ routes }), await start({ bridgeHosts: ["127.0.0.1"] })];
  await expect.poll(() => api.get("/api/routes/coded")).toMatchObject({ servers: 1, to: [{ functions: ["filter"] }] });
  await first.server.close();
  await api.ok("PUT", "/api/routes/plain", { from: "a", to: ["b"] });
  await client.enqueue("in", 1);
  await expect.poll(async () => (await api.get("/api/routes")).routes.map(({ servers }) => servers)).toEqual([0, 1]);
  expect(await client.stats("in")).toEqual({ ...NO_JOBS, ready: 1 });

  for (const [route, status, words] of [
    [{ to: [{ queue: "q", filter: "(message) => true" }] }, 400, "filter"],
    [{ to: [{ queue: "q", functions: ["filter"] }] }, 400, "functions"],
    [{ to: ["nats://broker.test/subject"] }, 403, "bridgeHosts"],
    [{ from: "resque://broker.test?queue=q" }, 403, "bridgeHosts"],
    [{ to: ["nats://***@127.0.0.1/subject"] }, 400, "lacks its secret"],
    [{ to: [{ url: "nats:/\t/user:word@127.0.0.1/s" }] }, 400, "control character"],
    [{ to: [{ url: "nats:word@127.0.0.1/s" }] }, 400, '"***@127.0.0.1/s"'],
    [{ to: [{ queue: "nats://word@127.0.0.1/s" }] }, 400, "nats://***@"],
    [{ to: ["nats://127.0.0.1/s.>"] }, 400, "wildcard"],
    [{ to: [] }, 400, "at least one"],
    [{ to: ["sqlite://other.db"] }, 400, "one of nats"],
    [{ from: "sns+http://127.0.0.1/000000000000/t" }, 400, "only takes"],
    [{ to: [{ url: "nats://127.0.0.1/s", delay: 5 }] }, 400, "not for another broker"],
    [{ to: [{ queue: "q", topic: "t" }] }, 400, "one of queue"],
    [{ to: [{ queue: "q", namespace: "far" }] }, 400, "one store"],
    [{ to: [{ queue: "q", filter: { a: 1 } }] }, 400, "to[0]: filter.a"],
    [{ to: [{ queue: "q", headers: { "aftercommit-schedule": "s" } }] }, 400, "aftercommit sets"],
    [{ to: ["aftercommit.aws.moves"] }, 400, "does not start"],
    [{ unroutable: "source" }, 400, "another queue"],
    [{ from: "a" }, 400, '"plain" has this source'],
  ]) {
    const { body } = await api("PUT", "/api/routes/bad", { from: "source", to: ["q"], ...route });
    expect(body, words).toMatchObject({ status, detail: expect.stringContaining(words) });
  }
  expect((await api.get("/api/routes")).routes).toHaveLength(2);
  expect((await errorOf(serve(client, { port: 0, routes: { r: { form: "a" } } }))).message).toMatch(
    /routes\.r: .*"from"/,
  );
});

test("copies keep sensitive fields hidden, a veto holds nothing up, and a renamed route takes over", async ({
  start,
  store,
}) => {
  const veto = ({ queue, payload }) => {
    if (queue !== "in" && payload.card === "stolen") throw new Error("Not this one.");
  };
  const client = await store.connect({ plugins: [{ name: "veto", beforeEnqueue: veto }] });
  await client.declare(defineQueue("in", { schema: { properties: { card: { "x-sensitive": true } } } }));
  const route = { from: "in", to: ["same", { queue: "other", payload: ({ payload }) => ({ moved: payload.card }) }] };
  await (await start({ routes: { old: route } }, client)).server.close();
  const api = await start({ routes: { renamed: route } }, client);
  expect((await api.get("/api/routes")).routes.map(({ name }) => name)).toEqual(["renamed"]);
  await client.enqueueMany("in", [{ payload: { card: "stolen" } }, { payload: { card: "4111", n: 1 } }]);
  await untilStats(client, "in", { dead: 1, done: 1 });
  const shown = async (queue) => (await api.get(`/api/queues/${queue}/jobs`)).jobs.map(({ payload }) => payload);
  expect([await shown("same"), await shown("other")]).toEqual([[{ card: "[redacted]", n: 1 }], ["[redacted]"]]);
});

test("routes that feed each other their looping messages come to an end", async ({ start, client }) => {
  await start({ routes: { a: { from: "a", to: ["b"], looping: "b" }, b: { from: "b", to: ["a"], looping: "a" } } });
  await client.enqueue("a", 1);
  await untilStats(client, "b", { done: 10, dead: 1 });
});

test("a server that is killed mid-flight loses and repeats nothing, in its store or across to another", async ({
  newStore,
}) => {
  const [near, far] = [await newStore("sqlite"), await newStore("postgres")];
  const [client, other] = [await near.connect(), await far.connect()];
  const count = 3000;
  await client.declare(defineQueue("in", { lease: "1s" }));
  await client.enqueueMany("in", bulk(count));
  const run = async ({ client, load, url }) => {
    const [{ connect }, { serve }] = [await load("aftercommit"), await load("aftercommit/server")];
    const routes = { split: { from: "in", to: ["a", "b", { queue: "c", namespace: "far" }] } };
    await serve(client, { port: 0, routes, namespaces: { far: await connect(url) } });
  };
  const killed = startProcess(near, run, { url: far.url });
  await expect.poll(async () => (await client.stats("a")).ready, { interval: 2 }).toBeGreaterThan(0);
  await killed.kill();
  const { done } = await client.stats("in");
  expect([done < count, (await client.stats("a")).ready, (await client.stats("b")).ready]).toEqual([true, done, done]);

  startProcess(near, run, { url: far.url });
  await untilStats(client, "in", { done: count });
  await expect.poll(async () => (await client.queues.list()).map(({ name }) => name)).toEqual(["a", "b", "in"]);
  for (const [one, queue] of [
    [client, "a"],
    [client, "b"],
    [other, "c"],
  ]) {
    const all = [];
    for (let some = [0]; some.length > 0; all.push(...some)) some = await take(one, queue, { max: 1000 });
    expect(all.sort((a, b) => a - b)).toEqual(range(count));
  }
});

withCli(
  "serve runs a configuration's routes, with their functions, and names a faulty one's line",
  async ({ cli, client, folder }) => {
    const config = (to) => `export default {\n routes: {\n double: { from: "in",\n to: [${to}] } } };`;
    cli.write(
      "aftercommit.config.mjs",
      config('{ queue: "out", delay: () => 0, payload: ({ payload }) => payload * 2 }'),
    );
    writeFileSync(
      join(folder, "bad.yaml"),
      "routes:\n  r:\n    from: in\n    to:\n      - queue: out\n        filter: { a: 1 }\n",
    );
    const [running, refused] = [cli("serve", "--port", "0", "--stomp-port", "0"), cli("serve", "--config", "bad.yaml")];
    await client.enqueue("in", 21);
    expect(await take(client, "out", { wait: "30s" })).toEqual([42]);
    await expect.poll(() => running.output.stdout).toMatch(/STOMP on stomp:\/\/127.0.0.1:\d+/);
    running.child.kill("SIGTERM");
    expect([(await running).status, (await refused).stderr]).toEqual([
      0,
      expect.stringMatching(/bad\.yaml.*6.*filter\.a/),
    ]);
  },
);
