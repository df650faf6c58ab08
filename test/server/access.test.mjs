// Walks every route that the server documents.
import { defineQueue, withContext } from "aftercommit";
import { openCache } from "aftercommit/cache";
import { trackChanges } from "aftercommit/changes";
import { RouteBook } from "../../dist/routing/book.js";
import { toDefinition } from "../../dist/routing/definition.js";
import { publications } from "../../dist/server/publications.js";
import { bury, test } from "../support/server.mjs";
import { expect } from "../support/test.mjs";

const ROLES = ["read", "produce", "consume"];
const credential = (name, roles, limits) => ({ name, token: name, roles, ...limits });
const CREDENTIALS = [
  ...ROLES.map((role) => credential(role, [role])),
  ...[...ROLES, "admin"].map((role) =>
    credential(
      `all-but-${role}`,
      ROLES.filter((other) => other !== role),
    ),
  ),
  credential("other-tenant", ["admin"], { tenant: "stranger" }),
  credential("own-tenant", ["admin"], { tenant: "victim" }),
  credential("other-queues", ["admin"], { queues: ["else.*"] }),
  credential("other-namespace", ["admin"], { namespaces: ["spare"] }),
];

const job = { payload: "victim's", tenant: "victim" };
const [schema, tenant] = [{ type: "string" }, "victim"];

/** A good request for each route that needs more than its path. Each names the victim wherever it can. */
const INPUTS = {
  ...{
    enqueue: job,
    publish: job,
    enqueueMany: { jobs: [job] },
    publishMany: { messages: [job] },
    broadcast: { payload: 1 },
  },
  enqueueBatch: { jobs: [job], completion: { queue: "victims", ...job } },
  enqueueWorkflow: { jobs: { one: { queue: "victims", ...job } } },
  ...{
    checkQueue: { schema },
    checkTopic: { schema },
    setRunbook: { text: "new" },
    setLimits: { limit: { concurrency: 9 } },
  },
  ...{ declareSchedule: { queue: "victims", every: "1h", payload: "x" }, getActivity: { queue: "victims" } },
  ...{
    invalidateTags: { tags: ["tag"] },
    pruneChanges: { olderThan: 0 },
    getPastRow: { key: 1, at: Date.UTC(2100, 0) },
  },
  ...{ retryJobs: { state: ["dead"] }, runNowJobs: { state: ["scheduled"] }, skipJobs: { state: ["dead"] } },
  declareRoute: { from: "routed", to: ["victims"] },
  ...{ cancelJobs: { state: ["running"] }, deleteJobs: { state: ["dead"] } },
};

/** These name nothing of anyone's, and answer each caller with what is theirs. */
const LISTS_FOR_A_TENANT = ["getCaller", "getOpenApi", "listQueues", "getQueue", "listTrackedTables"];
const LISTS_FOR_QUEUES = ["getCaller", "getOpenApi", "listQueues", "listTopics", "listSchedules", "getMetrics"];

async function seed(client) {
  await client.queues.drop("victims");
  const queue = defineQueue("victims", { schema });
  const id = await bury(client, queue, job.payload, "victim's error", { tenant, orderKey: "victim's key" });
  await client.enqueueMany(queue, [job, job, { ...job, delay: "1h" }]);
  const [{ receipt }] = await client.receive("victims");
  await client.subscribe("victim.topic", "victims");
  await publications(client).set("rows", { topic: "victim.topic", tenant, jobs: [{ queue: "victims", id }] });
  await client.schedule("victim-schedule", { queue: "victims", every: "1h", payload: "x", tenants: [tenant] });
  await new RouteBook(client).save(
    toDefinition("rows", { from: "routed", to: [{ queue: "victims", filter: Boolean }] }, []),
  );
  await trackChanges(client, { rows: { columns: ["value"] } });
  await withContext({ tenant }, () =>
    client.transaction((tx) => tx.query("replace into rows values (1, 'victim' || random())")),
  );
  return { id, receipt, queue: "victims", topic: "victim.topic", schedule: "victim-schedule", message: "rows" };
}

async function dump(client) {
  const tables = await client.transaction((tx) => tx.query("select name from sqlite_master where type = 'table'"));
  const all = {};
  for (const { name } of tables) all[name] = await client.transaction((tx) => tx.query(`select * from "${name}"`));
  return all;
}

test("each route refuses a missing token, a wrong role, another tenant, other queues and another namespace", async ({
  client,
  newStore,
  start,
}) => {
  await client.transaction((tx) => tx.query("create table rows (id integer primary key, value text)"));
  await (await openCache(client, { namespace: "rows" })).close();
  const api = await start({
    credentials: CREDENTIALS,
    namespaces: { spare: await (await newStore("sqlite")).connect() },
  });
  const { paths } = await api.get("/api/openapi.json");
  const operations = Object.entries(paths).flatMap(([path, all]) =>
    Object.entries(all).map(([method, one]) => ({ path, method: method.toUpperCase(), ...one })),
  );
  expect(operations.filter(({ security }) => security.length === 0).map(({ path }) => path)).toEqual([
    "/healthz",
    "/readyz",
  ]);
  expect(operations.length).toBeGreaterThan(70);

  for (const { path, method, operationId: name, security, parameters, requestBody } of operations) {
    if (security.length === 0) continue;
    const names = { ...(await seed(client)), name: path.includes("tenants") ? tenant : "rows" };
    const takesTenant =
      requestBody?.content["application/json"].schema.properties.tenant ??
      parameters.some((one) => one.name === "tenant");
    const send = (token, input = { ...INPUTS[name], ...(takesTenant && { tenant }) }) => {
      const target = path.replace(/\{(\w+)\}/g, (_, parameter) => names[parameter]);
      const inQuery = ["GET", "DELETE"].includes(method);
      return api(method, inQuery ? `${target}?${new URLSearchParams(input)}` : target, inQuery ? undefined : input, {
        token,
      });
    };
    const [role] = security[0].token;
    const before = await dump(client);

    expect([(await send(null)).status, (await send("wrong")).status], name).toEqual([401, 401]);
    if (role)
      expect((await send(`all-but-${role}`)).body, name).toMatchObject({
        status: 403,
        detail: expect.stringContaining(role),
      });
    expect((await send("other-namespace")).status, name).toBe(403);
    const [stranger, elsewhere] = [await send("other-tenant"), await send("other-queues")];
    const refusal = /\{(id|receipt)\}/.test(path) ? 404 : 403;
    expect([stranger.status, elsewhere.status], name).toEqual([
      LISTS_FOR_A_TENANT.includes(name) ? 200 : name === "getDeliveries" ? 404 : refusal,
      LISTS_FOR_QUEUES.includes(name) ? 200 : refusal,
    ]);
    if (stranger.status === 200) expect(stranger.text, name).not.toMatch(/victim\b|counts"?:\{"sched/);
    if (elsewhere.status === 200) expect(elsewhere.text, name).not.toContain("victim");
    expect(await dump(client), name).toEqual(before);

    // Leaving the tenant out must not reach the victim's jobs either.
    if (takesTenant && !INPUTS[name]?.payload) {
      const { text } = await send("other-tenant", INPUTS[name] ?? {});
      expect(text, name).not.toMatch(/victim\b|"count":[1-9]/);
    }
    const { status, text } = await send(role === "admin" ? undefined : (role ?? "consume"));
    expect(status, `${name}: ${text}`).toBeLessThan(300);
  }
});

test("a tenant's credential works on its own jobs, which it cannot tie to another's", async ({ client, start }) => {
  const api = await start({ credentials: CREDENTIALS.filter(({ namespaces }) => !namespaces) });
  const as = { token: "own-tenant" };
  const { id: foreign } = await client.enqueue("q", "foreign", { tenant: "stranger" });
  const { id } = await api.ok("POST", "/api/queues/q/jobs", { payload: "own" }, as);
  const { id: child } = await client.enqueue("q", "child", { tenant: "stranger", after: [id] });
  expect((await api("POST", "/api/queues/q/jobs", { payload: 1, after: [foreign] }, as)).status).toBe(404);
  expect((await api.get("/api/queues/q/jobs", as)).jobs).toMatchObject([{ id, tenant }]);
  expect(await api.get(`/api/jobs/${id}/graph`, as)).toMatchObject({ jobs: [{ id }], edges: [], isWhole: false });
  expect(await api.ok("POST", "/api/queues/q/jobs/delete", { ids: [foreign, child] }, as)).toEqual({ count: 0 });
  const [, behind] = await client.enqueueMany(
    "keyed",
    ["stranger", tenant].map((tenant) => ({ payload: 0, tenant, orderKey: "k" })),
  );
  expect((await api.get(`/api/jobs/${behind.id}/why`, as)).reasons[0]).toEqual({
    kind: "key",
    message: expect.stringContaining("cannot see"),
  });
  const { jobs } = await api.ok("POST", "/api/queues/q/receive", { max: 9 }, as);
  expect(jobs).toMatchObject([{ id }]);
  await api.ok("POST", `/api/receipts/${jobs[0].receipt}/ack`, {}, as);
});

test("a credential for some queues cannot send jobs to others, or draw theirs in", async ({ start }) => {
  const api = await start({ credentials: CREDENTIALS.filter(({ namespaces }) => !namespaces) });
  for (const [method, path, body] of [
    ["PUT", "/api/queues/else.a", { deadLetter: "secret" }],
    ["PUT", "/api/topics/*/subscriptions/else.a"],
    ["PUT", "/api/topics/else.*/subscriptions/secret"],
    ["PUT", "/api/schedules/new", { queue: "secret", every: "1h" }],
    ["POST", "/api/queues/else.a/batches", { jobs: [], completion: { queue: "secret", payload: 0 } }],
  ]) {
    expect((await api(method, path, body, { token: "other-queues" })).status, path).toBe(403);
  }
  await api.ok("PUT", "/api/topics/else.*/subscriptions/else.a", {}, { token: "other-queues" });
});
