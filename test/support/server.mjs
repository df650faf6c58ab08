import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { request as httpRequest } from "node:http";
import { join } from "node:path";
import { compileSchema } from "aftercommit/schema";
import { serve } from "aftercommit/server";
import { Router } from "../../dist/server/http/router.js";
import { ROUTES } from "../../dist/server/routes/index.js";
import { test as base, expect } from "./test.mjs";

export const TOKEN = "admin-token";

const router = new Router(ROUTES);
const replies = new Map(
  ROUTES.map((route) => [route, compileSchema(route.reply ?? { const: "" }, { assertFormats: true })]),
);

/** With node:http, which sends any header and path as it is given. A body that is text or bytes goes unchanged. */
export function call(url, method, path, body, { token = TOKEN, headers, signal, send = httpRequest, ...more } = {}) {
  const bytes = body === undefined || typeof body === "string" || Buffer.isBuffer(body) ? body : JSON.stringify(body);
  const all = {
    ...(token && { authorization: `Bearer ${token}` }),
    ...(bytes !== undefined && { "content-type": "application/json", "content-length": Buffer.byteLength(bytes) }),
    ...headers,
  };
  const options = {
    method,
    path: new URL(url).pathname.replace(/\/$/, "") + path,
    headers: defined(all),
    signal,
    ...more,
  };
  return new Promise((resolve, reject) => {
    const request = send(url, options, async (response) => {
      const text = Buffer.concat(await response.toArray()).toString();
      const isJson = /json/.test(response.headers["content-type"]) && text !== "";
      resolve({ status: response.statusCode, headers: response.headers, text, body: isJson ? JSON.parse(text) : text });
    });
    request.on("error", reject).end(bytes);
  });
}

const defined = (object) => Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined));

/** `api(method, path, body, options)` calls it, and checks each good reply against its route's schema. */
export function apiOf(server) {
  const api = async (method, path, ...rest) => {
    const reply = await call(server.url, method, path, ...rest);
    if (reply.status >= 400) expect(reply.headers["content-type"]).toBe("application/problem+json");
    else if (reply.status < 300 && path.startsWith("/api/") && method !== "HEAD")
      expect(replies.get(router.match(method, path.split("?")[0]).route).validate(reply.body), path).toEqual([]);
    return reply;
  };
  /** Gives the body of a reply that must be good. */
  api.ok = async (...request) => {
    const { status, body, text } = await api(...request);
    expect(status, text).toBeLessThan(300);
    return body;
  };
  api.get = (path, options) => api.ok("GET", path, undefined, options);
  return Object.assign(api, { server });
}

/** Writes cert.pem and key.pem for 127.0.0.1, and gives them. */
export function selfSigned(folder) {
  const key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem";
  const cert = "-subj /CN=test -addext subjectAltName=IP:127.0.0.1 -out cert.pem";
  execFileSync("openssl", `req -x509 ${key} ${cert}`.split(" "), { cwd: folder, stdio: "pipe" });
  return { cert: readFileSync(join(folder, "cert.pem")), key: readFileSync(join(folder, "key.pem")) };
}

export const test = base.extend({
  /** Starts a server on the test's client, and gives its `api`. */
  start: async ({ client }, use) => {
    const servers = [];
    await use(async (options, own = client) => {
      servers.push(await serve(own, { port: 0, token: TOKEN, ...options }));
      return apiOf(servers.at(-1));
    });
    await Promise.all(servers.map((server) => server.close({ grace: 0 })));
  },
  api: async ({ start }, use) => use(await start()),
});

/** Enqueues a job that dies of this error, and gives its id. The queue must have no other ready job. */
export async function bury(client, queue, payload, error, options) {
  const { id } = await client.enqueue(queue, payload, options);
  const [delivery] = await client.receive(queue.name ?? queue);
  await delivery.nack({ error: Object.assign(new Error(error), { name: "PermanentError" }) });
  return id;
}
