import { isUrl, withoutSecret } from "../../bridges/index.js";
import { FILTER_SCOPES } from "../../model/filter.js";
import { describe } from "../../model/options.js";
import { matches } from "../../model/patterns.js";
import { RouteBook, type StoredRoute } from "../../routing/book.js";
import { type Definition, toDefinition } from "../../routing/definition.js";
import type { RouteOptions } from "../../routing/options.js";
import { Problem } from "../http/problem.js";
import { invalid } from "../input.js";
import { type Call, route } from "../route.js";
import { BOOLEAN, DURATION, described, INTEGER, listOf, mapOf, NAME, OBJECT, record, strict, TEXT } from "./shapes.js";

const PATH = "/api/routes/{name}";

const DESTINATION = {
  queue: NAME,
  namespace: NAME,
  topic: NAME,
  url: TEXT,
  scope: { enum: FILTER_SCOPES },
  delay: DURATION,
  filter: described(OBJECT, "A filter policy in the language of Amazon SNS."),
  headers: described(mapOf({ type: ["string", "null"] }), "They are added. Null removes one."),
  payload: described(OBJECT, "A JSON merge patch."),
};
const FIELDS = {
  from: described(TEXT, "A queue's name, or a URL."),
  unroutable: NAME,
  looping: NAME,
  maxHops: INTEGER,
};

const ROUTE = record(
  {
    name: NAME,
    ...FIELDS,
    paused: BOOLEAN,
    to: listOf(record({}, { ...DESTINATION, functions: described(listOf(TEXT), "The options that are code.") })),
    servers: described(INTEGER, "How many run it."),
    counts: record({ routed: INTEGER, unroutable: INTEGER, looping: INTEGER }),
  },
  { description: TEXT, problem: described(TEXT, "What holds it up.") },
);

export const ROUTING = [
  route({
    name: "listRoutes",
    method: "GET",
    path: "/api/routes",
    role: "read",
    summary: "List the routes between queues and brokers",
    reply: record({ routes: listOf(ROUTE) }),
    handle: ({ client, site }) =>
      site.shared.get("routes", 1000, async () => {
        const book = new RouteBook(client);
        const routes: object[] = [];
        for (const one of await book.list()) routes.push(await present(book, one));
        return { routes };
      }),
  }),
  route({
    name: "getRoute",
    method: "GET",
    path: PATH,
    role: "read",
    summary: "Read a route",
    reply: ROUTE,
    handle: read,
  }),
  route<RouteOptions>({
    name: "declareRoute",
    method: "PUT",
    path: PATH,
    role: "admin",
    summary: "Store a route, which every server then helps to run",
    input: { ...FIELDS, to: listOf({ ...strict(DESTINATION), type: ["string", "object"] }), description: TEXT },
    required: ["from", "to"],
    reply: ROUTE,
    async handle(call) {
      const { client, site, caller, params, input } = call;
      const others = [...site.settings.clients.keys()].filter((name) => name !== site.name && caller.mayEnter(name));
      const definition = toDefinition(params.name, input, others);
      checkHosts(definition, site.settings.bridgeHosts);
      await new RouteBook(client).save(definition);
      site.onRoutesChanged();
      return read(call);
    },
  }),
  route({
    name: "removeRoute",
    method: "DELETE",
    path: PATH,
    role: "admin",
    summary: "Remove a route",
    handle: (call) => change(call, (book, name) => book.remove(name)),
  }),
  ...(["pause", "resume"] as const).map((action) =>
    route({
      name: `${action}Route`,
      method: "POST",
      path: `${PATH}/${action}`,
      role: "admin",
      summary: `${action === "pause" ? "Pause" : "Resume"} a route`,
      handle: (call) => change(call, (book, name) => book.setPaused(name, action === "pause")),
    }),
  ),
];

const missing = (name: string): Problem => new Problem("NOT_FOUND", `There is no route ${describe(name)}.`);

async function read({ client, params: { name } }: Call<unknown>): Promise<object> {
  const book = new RouteBook(client);
  const found = (await book.list()).find((one) => one.name === name);
  return found ? present(book, found) : Promise.reject(missing(name));
}

async function change(call: Call<unknown>, how: (book: RouteBook, name: string) => Promise<boolean>): Promise<void> {
  if (!(await how(new RouteBook(call.client), call.params.name))) throw missing(call.params.name);
  call.site.onRoutesChanged();
}

async function present(book: RouteBook, stored: StoredRoute): Promise<object> {
  const { salt: _salt, code: _code, isConfigured: _isConfigured, ...route } = stored;
  const { counts, servers } = await book.status(route.name);
  return {
    ...route,
    counts,
    from: withoutSecret(route.from),
    to: route.to.map((one) => ({ ...one, url: one.url && withoutSecret(one.url) })),
    servers: Object.keys(servers).length,
    problem: Object.values(servers).find(({ problem }) => problem)?.problem,
  };
}

/** A route makes the server connect, with whatever credentials its machine has. */
function checkHosts({ from, to }: Definition, allowed: readonly string[]): void {
  for (const text of [from, ...to.map(({ url }) => url)].filter(isUrl)) {
    const { hostname, username } = new URL(text);
    if (username === "***") throw invalid("A URL that was read from here lacks its secret. Put that back in.");
    if (!allowed.some((pattern) => matches(pattern, hostname.toLowerCase())))
      throw new Problem(
        "FORBIDDEN",
        `A route from REST cannot reach ${describe(hostname)}. Add it to the server's bridgeHosts.`,
      );
  }
}
