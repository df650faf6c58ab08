// What concerns a store as a whole.
import { ROLES } from "../access/caller.js";
import { EVERYONE, route } from "../route.js";
import { COUNT, CURSOR, ID, INTEGER, listOf, NAME, OBJECT, record, TEXT, TIME } from "./shapes.js";

const READING = { method: "GET", role: "read" } as const;

const WORKER = record(
  {
    id: TEXT,
    queues: listOf(NAME),
    except: listOf(NAME),
    concurrency: INTEGER,
    jobs: listOf(ID),
    instance: TEXT,
    host: TEXT,
    pid: INTEGER,
    startedAt: TIME,
    seenAt: TIME,
  },
  { application: TEXT },
);

export const STORE = [
  route({
    name: "getCaller",
    method: "GET",
    path: "/api/me",
    summary: "Say what this credential may do, and in which namespaces",
    role: null,
    serves: EVERYONE,
    reply: record(
      { name: NAME, roles: listOf({ enum: ROLES }), namespaces: listOf(NAME) },
      { queues: listOf(NAME), tenant: NAME },
    ),
    handle: ({ caller, site }) => ({
      ...caller,
      namespaces: [...site.settings.clients.keys()].filter((name) => caller.mayEnter(name)),
    }),
  }),
  route({
    ...READING,
    name: "doctor",
    path: "/api/doctor",
    summary: "Check the store, at most twice a minute",
    reply: record({
      findings: listOf(record({ check: TEXT, status: { enum: ["ok", "warning", "error"] }, message: TEXT })),
    }),
    handle: async ({ client, site }) => ({ findings: await site.shared.get("doctor", 30_000, () => client.doctor()) }),
  }),
  route({
    ...READING,
    name: "listWorkers",
    path: "/api/workers",
    summary: "List the workers of every process",
    reply: record({ workers: listOf(WORKER) }),
    handle: async ({ client, site }) => ({
      workers: await site.shared.get("workers", 1000, () => client.workers.list()),
    }),
  }),
  route({
    ...READING,
    name: "listTenants",
    path: "/api/tenants",
    summary: "List the tenants that schedules run for",
    reply: record({ tenants: listOf(NAME) }),
    handle: async ({ client }) => ({ tenants: await client.tenants.list() }),
  }),
  route({
    name: "addTenant",
    method: "PUT",
    path: "/api/tenants/{name}",
    summary: "Add a tenant to that list",
    role: "admin",
    handle: ({ client, params }) => client.tenants.add(params.name),
  }),
  route({
    name: "removeTenant",
    method: "DELETE",
    path: "/api/tenants/{name}",
    summary: "Stop a tenant's work, and delete its jobs and all else that the queues hold of it",
    role: "admin",
    reply: COUNT,
    handle: async ({ client, params }) => ({ count: await client.tenants.remove(params.name) }),
  }),
  route<{ cursor?: string }>({
    name: "listAudit",
    method: "GET",
    path: "/api/audit",
    summary: "List what operators have done, newest first",
    role: "admin",
    input: { cursor: CURSOR },
    reply: record(
      { entries: listOf(record({ at: TIME, user: NAME, action: NAME, details: OBJECT })) },
      { cursor: CURSOR },
    ),
    handle: ({ client, input }) => client.audit.list(input),
  }),
];
