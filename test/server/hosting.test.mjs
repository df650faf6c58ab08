import { once } from "node:events";
import { readFileSync } from "node:fs";
import { request as httpsRequest } from "node:https";
import { connect } from "node:net";
import { join } from "node:path";
import { createHandler, serve } from "aftercommit/server";
import express from "express";
import { test as cliTest } from "../support/cli.mjs";
import { apiOf, call, selfSigned, TOKEN, test } from "../support/server.mjs";
import { errorOf, expect, take } from "../support/test.mjs";

const statusOf = async (reply) => (await reply).status;

test("another site's page, and a name that was rebound, are refused even with a token", async ({ start, client }) => {
  const api = await start({ hosts: ["*.example.com"] });
  const enqueue = async (headers) => (await api("POST", "/api/queues/q/jobs", { payload: 1 }, { headers })).body.code;
  for (const headers of [
    { origin: "http://evil.test" },
    { origin: "null" },
    { origin: "http://127.0.0.1:1" },
    { "sec-fetch-site": "same-site" },
  ])
    expect(await enqueue(headers)).toBe("CROSS_SITE");
  for (const host of ["evil.test", "127.0.0.1.evil.test", "localhost.evil.test:80", "example.com.evil.test"])
    expect([await enqueue({ host }), await statusOf(api("GET", "/", undefined, { headers: { host } }))]).toEqual([
      "UNKNOWN_HOST",
      403,
    ]);
  expect(await take(client, "q")).toEqual([]);
  for (const headers of [
    { host: "Q.example.com:8443" },
    { host: "[::1]:1" },
    { origin: api.server.url },
    { origin: "https://proxy.test", "sec-fetch-site": "same-origin" },
  ])
    expect(await enqueue(headers)).toBe(undefined);
  expect(await statusOf(api("GET", "/healthz", undefined, { token: null, headers: { host: "pod" } }))).toBe(200);
});

test("what is not HTTP gets an answer that says so", async ({ api }) => {
  const socket = connect(new URL(api.server.url).port, "127.0.0.1");
  socket.write("HELLO\r\n\r\n");
  expect((await socket.toArray()).join("")).toMatch(/^HTTP\/1.1 400 .*problem\+json.*not valid HTTP/s);
});

test("the console's files need no token, and come with a strict policy", async ({ api }) => {
  const get = (path, headers) => api("GET", path, undefined, { token: null, headers });
  const { headers } = await get("/");
  expect(headers["content-security-policy"]).toMatch(/^default-src 'none'; script-src 'self';/);
  expect(headers["content-security-policy"]).not.toMatch(/unsafe|\*|data:/);
  const zipped = await get("/console.js", { "accept-encoding": "gzip" });
  expect(Number(zipped.headers["content-length"])).toBeLessThan(150_000);
  expect(await statusOf(get("/", { "if-none-match": headers.etag }))).toBe(304);
  for (const path of ["/../package.json", "/%2e%2e/index.js", "/LICENSES.md"])
    expect(await statusOf(get(path))).toBe(401);
});

test("each namespace has its own store", async ({ start, client, newStore }) => {
  const billing = await (await newStore("sqlite")).connect();
  const api = await start({
    namespaces: { billing },
    credentials: [{ name: "b", token: "b", roles: ["admin"], namespaces: ["billing"] }],
  });
  await api.ok("POST", "/ns/billing/api/queues/q/jobs", { payload: "billing's" }, { token: "b" });
  await api.ok("POST", "/ns/default/api/queues/q/jobs", { payload: "first" });
  expect([await take(billing, "q"), await take(client, "q")]).toEqual([["billing's"], ["first"]]);
  expect((await api.get("/ns/billing/api/me", { token: "b" })).namespaces).toEqual(["billing"]);
  expect([
    await statusOf(api("GET", "/ns/none/api/me")),
    await statusOf(api("GET", "/ns/none/api/me", undefined, { token: null })),
  ]).toEqual([404, 401]);
});

test.for([
  ["alone", []],
  ["behind its JSON parser", [express.json()]],
])("it mounts in Express %s, with the application's own check", async ([, before], { client, onTestFinished }) => {
  const grants = {
    ann: { name: "ann", roles: ["admin"] },
    lost: { name: "lost", roles: ["admin"], tenant: undefined },
  };
  const logger = { ...console, error() {} };
  const handler = createHandler(client, {
    authenticate: async (request, source) => request.headers.has("cookie") && grants[source.user],
    logger,
  });
  const app = express().use(...before, (request, _, next) => {
    request.user = request.headers.cookie;
    next();
  });
  const server = app.use("/admin/queues", handler.listener).listen(0, "127.0.0.1");
  onTestFinished(() => Promise.all([handler.close(), server.close(), server.closeAllConnections()]));
  await once(server, "listening");
  const api = apiOf({ url: `http://127.0.0.1:${server.address().port}/admin/queues` });
  const enqueue = (cookie, body = { payload: 1 }, more) =>
    statusOf(api("POST", "/api/queues/q/jobs", body, { token: null, headers: { cookie, ...more } }));
  expect([await enqueue(undefined), await enqueue("eve"), await enqueue("lost"), await enqueue("ann")]).toEqual([
    401, 401, 500, 201,
  ]);
  expect(await enqueue("ann", '{"payload":12345678901234567890}')).toBe(400);
  expect(await enqueue("ann", undefined, { "sec-fetch-site": "cross-site" })).toBe(403);
  expect(await take(client, "q")).toEqual([1]);
  expect((await api("GET", "")).headers.location).toBe("./queues/");
  expect((await api.get("/api/openapi.json", { headers: { cookie: "ann" } })).servers).toEqual([
    { url: "/admin/queues" },
  ]);
});

test("it is a fetch handler under any path", async ({ client }) => {
  const handler = createHandler(client, { token: TOKEN, basePath: "/a/b/", maxBodyBytes: 100 });
  const headers = { authorization: `Bearer ${TOKEN}`, "content-type": "application/json" };
  const post = (path, body, signal) =>
    handler.fetch(
      new Request(`http://localhost${path}`, { method: "POST", headers, body: JSON.stringify(body), signal }),
    );
  const controller = new AbortController();
  const gone = post("/a/b/api/queues/q/receive", { wait: "60s" }, controller.signal);
  controller.abort();
  expect(await (await gone).json()).toEqual({ jobs: [] });
  const replies = [
    post("/a/b/api/queues/q/jobs", { payload: 1 }),
    post("/a/bc/api/queues/q/jobs", {}),
    post("/a/b/api/queues/q/jobs", { payload: "x".repeat(99) }),
  ];
  expect(await Promise.all(replies.map(statusOf))).toEqual([201, 404, 413]);
  expect(await (await handler.fetch(new Request("http://localhost/a/b/"))).text()).toContain('src="console.js"');
  await handler.close();
  expect(await take(client, "q")).toEqual([1]);
});

test("bad options are refused, without quoting a token", async ({ client, api }) => {
  const credential = { name: "a", token: "s3cret", roles: ["read"] };
  for (const [options, message] of [
    [{}, /Nobody could sign in/],
    [{ token: "s3cret word" }, /token must be text of ASCII/],
    [{ token: "s3cret", credentials: [credential] }, /credentials\[0\].token is that of another/],
    [{ credentials: [{ ...credential, roles: ["write"] }] }, /roles\[0\] must be one of/],
    [{ credentials: [{ ...credential, tennant: "t" }] }, /Did you mean "tenant"/],
    [{ credentials: [{ ...credential, queues: "a.*" }] }, /queues must be a list/],
    [{ credentials: [{ ...credential, namespaces: ["none"] }] }, /must be among default/],
    [{ token: "t", hosts: ["https://example.com"] }, /without a scheme/],
    [{ token: "t", namespaces: { default: client } }, /other than "default"/],
  ]) {
    const error = await errorOf(() => createHandler(client, options));
    expect([error.message, error.message.includes("s3cret")]).toEqual([expect.stringMatching(message), false]);
  }
  expect((await errorOf(serve(client, { host: "" }))).field).toBe("host");
  expect((await errorOf(serve(client, { tls: {} }))).message).toMatch(/needs a key and a cert/);
  expect((await errorOf(serve(client, { port: Number(new URL(api.server.url).port) }))).message).toMatch(
    /Cannot listen.*EADDRINUSE/,
  );
});

async function started(running) {
  await expect.poll(() => running.output.stdout || running.output.stderr).toContain("\n");
  return running.output.stdout;
}

cliTest("serve binds to loopback, prints a link with a token of its own, and stops at a signal", async ({ cli }) => {
  const running = cli("serve", "--port", "0");
  const [, url, token] = /^Serving on (http:\/\/127\.0\.0\.1:\d+)\nSign in: \1\/#token=([\w-]{32})\n$/.exec(
    await started(running),
  );
  expect([
    await statusOf(call(url, "GET", "/api/queues")),
    (await call(url, "GET", "/api/queues", undefined, { token })).body,
  ]).toEqual([401, { queues: [] }]);
  running.child.kill("SIGTERM");
  expect((await running).status).toBe(0);
});

cliTest("serve stores the configuration's subscriptions", async ({ cli }) => {
  cli.write("aftercommit.config.yaml", "subscriptions: [{ topic: order.*, queue: mail }]");
  await started(cli("serve", "--port", "0"));
  cli.write("aftercommit.config.yaml", "{}");
  expect(await cli.json("subscriptions")).toMatchObject([{ topic: "order.*", queue: "mail" }]);
});

cliTest("serve takes TLS, credentials, namespaces and contracts from the configuration", async ({ cli, folder }) => {
  selfSigned(folder);
  const server = {
    tls: { cert: "cert.pem", key: "key.pem", ca: "cert.pem" },
    // biome-ignore lint/suspicious/noTemplateCurlyInString: the configuration reads the variable.
    credentials: [{ name: "shop", token: "${SHOP}", roles: ["produce"] }],
    namespaces: { spare: "sqlite:spare.db" },
  };
  cli.write("aftercommit.config.json", JSON.stringify({ server, queues: { q: { schema: { type: "integer" } } } }));
  const running = cli("serve", "--port", "0", "--json", { env: { SHOP: "shop-token", AFTERCOMMIT_TOKEN: TOKEN } });
  const { url, signInUrl } = JSON.parse(await started(running));
  const [cert, key] = ["cert.pem", "key.pem"].map((file) => readFileSync(join(folder, file)));
  const tls = { send: httpsRequest, ca: cert, cert, key };
  const enqueue = (start, payload) =>
    statusOf(call(url, "POST", `${start}/api/queues/q/jobs`, { payload }, { ...tls, token: "shop-token" }));
  expect([signInUrl, await enqueue("", 1), await enqueue("", "x"), await enqueue("/ns/spare", "x")]).toEqual([
    undefined,
    201,
    422,
    422,
  ]);
  expect((await call(url, "GET", "/api/me", undefined, tls)).body.namespaces).toEqual(["default", "spare"]);
  await expect(call(url, "GET", "/api/me", undefined, { send: httpsRequest, ca: cert })).rejects.toThrow();
});
