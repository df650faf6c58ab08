import { defineQueue, defineTopic } from "aftercommit";
import { compileSchema } from "aftercommit/schema";
import { bury, test } from "../support/server.mjs";
import { bulk, expect, NO_JOBS, payloads, range, take } from "../support/test.mjs";

const ORDER = { type: "object", properties: { n: { type: "integer" }, card: { type: "string", "x-sensitive": true } } };
const receive = (api, body, options) => api("POST", "/api/queues/q/receive", body, options);
const untilPolls = (api, count) =>
  expect.poll(() => api.get("/metrics")).toContain(`aftercommit_http_open_polls ${count}\n`);

test("a job goes in through one server and out through another, with its options", async ({
  api,
  start,
  store,
  client,
}) => {
  const other = await start({}, await store.connect({ clock: store.clock }));
  const options = { tenant: "t", orderKey: "k", headers: { a: "b", "aftercommit-user": "ann" } };
  const { status, body } = await api("POST", "/api/queues/q/jobs", { payload: { n: 1 }, ...options });
  expect([status, body.outcome]).toEqual([201, "created"]);
  const [first] = (await receive(other, { lease: "1s" })).body.jobs;
  expect(first).toMatchObject({ id: body.id, payload: { n: 1 }, attempt: 1, context: { user: "ann" }, ...options });
  await api.ok("POST", `/api/receipts/${first.receipt}/extend`, { lease: "1h" });
  await store.advance(60_000);
  expect((await receive(api)).body.jobs).toEqual([]);
  await api.ok("POST", `/api/receipts/${first.receipt}/nack`, { error: "later", stack: "at line 1", delay: 0 });
  const [second] = (await receive(api, { wait: "30s" })).body.jobs;
  expect((await api("POST", `/api/receipts/${first.receipt}/ack`)).body).toMatchObject({
    status: 409,
    code: "LEASE_LOST",
  });
  expect((await api("POST", `/api/receipts/${second.receipt}/ack`, { result: "x".repeat(3e6) })).status).toBe(413);
  const ended = api.get(`/api/jobs/${body.id}?wait=30s`);
  await other.ok("POST", `/api/receipts/${second.receipt}/ack`, { result: [1] });
  expect(await ended).toMatchObject({ state: "done", result: [1], errors: [{ message: "later", stack: "at line 1" }] });
  expect(await client.stats("q")).toEqual({ ...NO_JOBS, done: 1 });
});

test("bytes travel as base64, and a permanent nack ends the retries", async ({ api, client }) => {
  const { id } = await api.ok("POST", "/api/queues/q/jobs", { payload: "AP8=", encoding: "base64" });
  expect((await client.jobs.get(id)).payload).toEqual(Buffer.from([0, 255]));
  const [job] = (await receive(api)).body.jobs;
  expect(job).toMatchObject({ payload: "AP8=", encoding: "base64" });
  await api.ok("POST", `/api/receipts/${job.receipt}/nack`, { permanent: true });
  expect(await api.get(`/api/jobs/${id}`)).toMatchObject({ state: "dead", payload: "AP8=", encoding: "base64" });
});

test("an idempotency key gives the same jobs, also after they are done, and only to the same credential", async ({
  start,
  client,
}) => {
  const api = await start({ credentials: [{ name: "other", token: "other", roles: ["produce"] }] });
  await client.subscribe("t", "q");
  const entries = [{ payload: 1 }, { payload: 2 }];
  for (const [path, body] of [
    ["/api/queues/q/jobs", entries[0]],
    ["/api/queues/q/jobs/bulk", { jobs: entries }],
    ["/api/topics/t/messages", entries[0]],
    ["/api/topics/t/messages/bulk", { messages: entries }],
    ["/api/workflows", { jobs: { a: { queue: "q", payload: 1 }, b: { queue: "later", payload: 2, after: ["a"] } } }],
  ]) {
    const send = (token) => api("POST", path, body, { token, headers: { "idempotency-key": path } });
    const first = await send();
    await take(client, "q");
    const again = await send();
    expect([first.status, again.status, again.text]).toEqual([201, 200, first.text.replaceAll("created", "duplicate")]);
    expect((await client.stats("q")).ready).toBe(0);
    expect((await send("other")).status).toBe(201);
  }
});

test("a long poll answers when a job arrives, takes none after its caller has gone, and ends with the server", async ({
  start,
  client,
}) => {
  const api = await start({ maxPolls: 1 });
  const controller = new AbortController();
  const gone = receive(api, { wait: "60s" }, { signal: controller.signal }).catch((error) => error.name);
  await untilPolls(api, 1);
  const refused = await receive(api, { wait: 1 });
  expect([refused.body.code, refused.headers["retry-after"], (await receive(api)).status]).toEqual([
    "TOO_MANY_POLLS",
    "1",
    200,
  ]);
  controller.abort();
  expect(await gone).toBe("AbortError");
  await untilPolls(api, 0);

  const waiting = receive(api, { wait: "60s" });
  await untilPolls(api, 1);
  await client.enqueue("q", 1);
  expect((await waiting).body.jobs).toMatchObject([{ payload: 1, attempt: 1 }]);
  const last = receive(api, { wait: "60s" });
  await untilPolls(api, 1);
  await api.server.close({ grace: "1h" });
  expect((await last).body).toEqual({ jobs: [] });
});

test("a bad request gets a 4xx that names the cause, and stores nothing", async ({ start, client }) => {
  const api = await start({ maxBodyBytes: 3_000_000 });
  await client.declare(defineQueue("q", { schema: ORDER }));
  const [jobs, good] = ["/api/queues/q/jobs", { payload: {} }];
  const deep = `{"payload":${"[".repeat(200_000)}${"]".repeat(200_000)}}`;
  const chunked = { "content-length": undefined, "transfer-encoding": "chunked" };
  for (const [status, cause, path, body, headers, method = "POST"] of [
    [400, /not JSON/, jobs, '{"payload":'],
    [400, /payload is required/, jobs, ""],
    [400, /body must be an object/, jobs, "[]"],
    [400, /not UTF-8/, jobs, Buffer.from('{"payload":"\xff"}', "latin1")],
    [400, /too large for JavaScript/, jobs, '{"payload":{"n":12345678901234567890}}'],
    [400, /Did you mean "delay"/, jobs, { ...good, dealy: 1 }],
    [400, /__proto__ is not allowed/, jobs, '{"payload":{},"__proto__":{"tenant":"t"}}'],
    [400, /delay must be milliseconds/, jobs, { ...good, delay: "soon" }],
    [400, /base64/, jobs, { payload: "no!", encoding: "base64" }],
    [400, /set by aftercommit/, jobs, { ...good, headers: { "aftercommit-schedule": "s" } }],
    [400, /beside dedup/, jobs, { ...good, dedup: { key: "a" } }, { "idempotency-key": "b" }],
    [
      400,
      /takes no Idempotency-Key/,
      "/api/queues/q/batches",
      { jobs: [], completion: { queue: "q", ...good } },
      { "idempotency-key": "b" },
    ],
    [400, /has no query/, `${jobs}?delay=5`, good],
    [400, /percent-encoded/, "/api/queues/%ff/jobs", good],
    [400, /control characters/, "/api/queues/a%00b/jobs", good],
    [400, /jobs\[1\].priority must be a whole number/, `${jobs}/bulk`, { jobs: [good, { ...good, priority: 0.5 }] }],
    [400, /at most 10000 items/, `${jobs}/bulk`, { jobs: new Array(10_001).fill(good) }],
    [400, /cycle/, "/api/workflows", { jobs: { a: { queue: "q", ...good, after: ["a"] } } }],
    [400, /never means every job/, `${jobs}/delete`, {}],
    [400, /at most 60s/, "/api/queues/q/receive", { wait: "2m" }],
    [400, /has no body/, "/api/queues/q", { state: "done" }, {}, "DELETE"],
    [400, /given twice/, `${jobs}?tenant=a&tenant=b`, undefined, {}, "GET"],
    [400, /limit must be/, `${jobs}?limit=1e9`, undefined, {}, "GET"],
    [400, /cursor must be/, `${jobs}?cursor=';--`, undefined, {}, "GET"],
    [404, /names job "7"/, jobs, { ...good, after: ["7"] }],
    [404, /no route/, "/api/nothing", good],
    [405, /takes POST, GET/, jobs, good, {}, "PUT"],
    [413, /limit of 3000000 bytes/, jobs, " ".repeat(3_000_001)],
    [413, /limit of 3000000 bytes/, jobs, " ".repeat(3_000_001), chunked],
    [413, /payload is over the limit/, jobs, { payload: { card: "x".repeat(2_200_000) } }],
    [415, /application\/json/, jobs, good, { "content-type": "text/plain" }],
    [415, /compressed/, jobs, good, { "content-encoding": "gzip" }],
    [422, /jobs\[1\]: payload.n: must be a whole number/, `${jobs}/bulk`, { jobs: [good, { payload: { n: "x" } }] }],
    [422, /nested more than/, jobs, deep],
    [422, /nested more than/, "/api/topics/t/messages", deep],
    [422, /type/, "/api/queues/new", { schema: { type: "nothing" } }, {}, "PUT"],
    [431, /headers are over/, jobs, good, { long: "x".repeat(20_000) }],
  ]) {
    const reply = await api(method, path, body, { headers });
    expect(reply.body, String(cause)).toMatchObject({ status, detail: expect.stringMatching(cause) });
  }
  expect([await client.stats("q"), (await client.queues.list()).length, (await client.audit.list()).entries]).toEqual([
    NO_JOBS,
    1,
    [],
  ]);
});

test("names stay text in paths and in metrics", async ({ api, client }) => {
  const name = 'a/b?c#%20 "d\\" <é😀>';
  await api.ok("POST", `/api/queues/${encodeURIComponent(name)}/jobs`, { payload: 1 });
  expect(await take(client, name)).toEqual([1]);
  expect((await api.get("/api/queues")).queues).toMatchObject([{ name, counts: { done: 1 } }]);
  const { text, headers } = await api("GET", "/metrics");
  expect(headers["content-type"]).toMatch(/^text\/plain; version=0.0.4/);
  expect(text).toContain(`aftercommit_jobs{queue=${JSON.stringify(name)},state="done"} 1`);
  expect(text).toContain('aftercommit_http_requests_total{operation="enqueue",status="201"} 1');
  for (const line of text.trimEnd().split("\n"))
    expect(line).toMatch(/^(# (HELP|TYPE) \w+ .+|\w+(\{(\w+="([^"\\]|\\["\\])*",?)+\})? [\d.]+)$/);
});

test("large counts are first given as lower bounds, and then in full", async ({ api, client, store }) => {
  await client.enqueueMany("q", bulk(1500));
  await take(client, "q", { max: 300 });
  await store.advance(12_000);
  const queue = async () => (await api.get("/api/queues")).queues[0];
  expect(await queue()).toMatchObject({ counts: { ready: 1000, done: 300 }, atLeast: ["ready"] });
  await expect.poll(queue).toMatchObject({ counts: { ready: 1200 }, atLeast: [] });
  const busy = async () => (await api.get("/api/activity?step=10s")).spans.filter(({ done }) => done > 0);
  await expect
    .poll(async () => (await busy()).reduce((sum, { done, atLeast }) => sum + (atLeast ? Number.NaN : done), 0))
    .toBe(300);
});

test("sensitive fields are hidden without any plugin, also in copies, and cannot be searched for", async ({
  api,
  client,
}) => {
  const payload = { n: 1, card: "4111-secret" };
  const id = await bury(
    client,
    defineQueue("q", { schema: ORDER, deadLetter: "letters" }),
    payload,
    "4111-secret was declined",
  );
  await client.subscribe("t", "subscriber");
  await client.publish(defineTopic("t", { schema: ORDER }), payload);
  await api.ok("PUT", "/api/schedules/s", { queue: "q", every: "1h", payload });
  const listings = ["q/jobs", "q/jobs?brief=true", "q/failures", "letters/jobs", "subscriber/jobs"].map(
    (end) => `queues/${end}`,
  );
  for (const path of [...listings, `jobs/${id}`, "schedules", "schedules/s"]) {
    const { text } = await api("GET", `/api/${path}`);
    expect([text.includes("[redacted]"), text.includes("4111")], path).toEqual([true, false]);
  }
  expect(
    (await api("PUT", "/api/schedules/s", { queue: "q", every: "2h", payload: { card: "[redacted]" } })).status,
  ).toBe(422);
  const search = async (pattern) =>
    (await api.get(`/api/queues/q/jobs?payload=${encodeURIComponent(JSON.stringify(pattern))}`)).jobs;
  expect([(await search({ n: 1 })).length, await search({ card: "4111-secret" })]).toEqual([1, []]);
  await api.ok("POST", `/api/jobs/${id}/retry`, { payload: { n: 2, card: "[redacted]" } });
  expect(payloads((await receive(api)).body.jobs)).toEqual([{ n: 2, card: "4111-secret" }]);
  expect((await api("GET", "/api/audit")).text).not.toContain("4111");
});

test("a search pages to its end, and failures of one kind share a group", async ({ api, client }) => {
  await client.enqueueMany(
    "many",
    range(60).map((n) => ({ payload: { n, isRare: n % 25 === 24 } })),
  );
  const found = [];
  for (let cursor = ""; cursor !== undefined; ) {
    const page = await api.get(
      `/api/queues/many/jobs?limit=1&state=ready,done&payload={"isRare":true}${cursor && `&cursor=${cursor}`}`,
    );
    found.push(...page.jobs.map(({ payload }) => payload.n));
    ({ cursor } = page);
  }
  expect(found).toEqual([24, 49]);
  for (const error of [
    "No order 17 for a@b.c",
    "No order 204 for d@e.f",
    "Failed with status 404",
    "Failed with status 503",
  ])
    await bury(client, "q", 0, error);
  expect((await api.get("/api/queues/q/failures")).groups.map(({ ids }) => ids.length).sort()).toEqual([1, 1, 2]);
});

test("operators' changes take effect, and are recorded with the credential's name", async ({ start, client }) => {
  const api = await start({ credentials: [{ name: "ann", token: "a", roles: ["admin"] }] });
  const act = (method, path, body, headers) => api.ok(method, `/api/queues/q${path}`, body, { token: "a", headers });
  await act("PUT", "", { retry: { attempts: 1 }, description: "Mine" });
  await act("POST", "/jobs", { payload: "by a program" });
  await act("POST", "/jobs", { payload: "by hand" }, { origin: api.server.url });
  await act("POST", "/pause", { tenant: "t" });
  await act("PATCH", "/limits", { limit: { rate: { max: 1, per: "1s" } } });
  expect(await act("GET", "")).toMatchObject({
    description: "Mine",
    paused: { tenants: { t: true } },
    limit: { rate: { per: 1000 } },
  });
  expect(await act("POST", "/purge")).toEqual({ count: 2 });
  const { version } = await act("PUT", "/runbook", { text: "one", version: 0 });
  expect((await api("PUT", "/api/queues/q/runbook", { text: "two", version: version + 1 })).status).toBe(409);
  expect(
    (await client.audit.list()).entries.reverse().map(({ user, action, details }) => [user, action, details]),
  ).toEqual([
    ["ann", "declareQueue", { queue: "q", retry: { attempts: 1 }, description: "Mine" }],
    ["ann", "enqueue", { queue: "q", payload: "…" }],
    ["ann", "pauseQueue", { queue: "q", tenant: "t" }],
    ["ann", "setLimits", { queue: "q", limit: { rate: { max: 1, per: "1s" } } }],
    ["ann", "purgeQueue", { queue: "q", count: 2 }],
    ["ann", "setRunbook", { queue: "q", text: "…", version: 0 }],
  ]);
});

test("the OpenAPI document holds the schemas that requests are checked with", async ({ api }) => {
  const { openapi, paths } = await api.get("/api/openapi.json");
  const ids = Object.values(paths)
    .flatMap(Object.values)
    .map(({ operationId }) => operationId);
  expect([openapi, new Set(ids).size]).toEqual(["3.1.0", ids.length]);
  const schema = compileSchema(paths["/api/queues/{queue}/jobs"].post.requestBody.content["application/json"].schema);
  for (const body of [
    { payload: 1 },
    {},
    { payload: 1, cost: "x" },
    { payload: 1, dedup: {} },
    { payload: null, delay: "1s" },
  ]) {
    expect((await api("POST", "/api/queues/q/jobs", body)).status).toBe(schema.validate(body).length > 0 ? 400 : 201);
  }
});

test("a store that is gone makes it unready, and a fault's text goes to the log alone", async ({ start, store }) => {
  const logged = [];
  const plugin = { name: "faulty", beforeEnqueue: () => Promise.reject(new Error("a secret")) };
  const client = await store.connect({ plugins: [plugin] });
  const api = await start({ logger: { ...console, error: (message) => logged.push(message) } }, client);
  const { status, text } = await api("POST", "/api/queues/q/jobs", { payload: 1 });
  expect([status, text.includes("secret"), logged]).toEqual([500, false, [expect.stringContaining("a secret")]]);
  await client.close();
  const statuses = await Promise.all(
    ["/healthz", "/readyz", "/api/queues"].map(async (path) => (await api("GET", path)).status),
  );
  expect(statuses).toEqual([200, 503, 503]);
});
