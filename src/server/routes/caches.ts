import { type Invalidation, invalidate, invalidateStored, storedCaches } from "../../cache/stored-caches.js";
import { describe } from "../../model/options.js";
import { Problem } from "../http/problem.js";
import { type Call, route } from "../route.js";
import { described, INTEGER, listOf, NAME, NUMBER, OBJECT, record, TEXT } from "./shapes.js";

const INVALIDATING = { method: "POST", role: "admin", serves: ["tenants"] } as const;
const TENANT = described(NAME, "Left out, it means every tenant.");
const STATS = record({ hits: INTEGER, misses: INTEGER, loads: INTEGER, hitRate: NUMBER, latency: OBJECT });

export const CACHES = [
  route({
    name: "listCaches",
    method: "GET",
    path: "/api/caches",
    summary: "List the caches, with the statistics that they have stored",
    role: "read",
    reply: record({ caches: listOf(record({ name: NAME }, { stats: STATS })) }),
    async handle({ client, site }) {
      const all = await storedCaches(client);
      for (const cache of site.caches) {
        const stored = await cache.storedStats();
        all.set(cache.namespace, stored.hits + stored.misses > 0 ? stored : cache.stats());
      }
      return { caches: [...all.keys()].sort().map((name) => ({ name, stats: all.get(name) })) };
    },
  }),
  route<Invalidation>({
    ...INVALIDATING,
    name: "invalidateTags",
    path: "/api/caches/{name}/invalidate",
    summary: "Remove the entries that have one of these tags",
    input: {
      tags: listOf({ ...TEXT, minLength: 1, maxLength: 10_000 }, { minItems: 1, maxItems: 100 }),
      tenant: TENANT,
    },
    required: ["tags"],
    handle: remove,
  }),
  route<Invalidation>({
    ...INVALIDATING,
    name: "clearCache",
    path: "/api/caches/{name}/clear",
    summary: "Remove every entry",
    input: { tenant: TENANT },
    handle: remove,
  }),
];

async function remove({ client, site, params: { name }, input }: Call<Invalidation>): Promise<void> {
  const open = site.caches.filter((cache) => cache.namespace === name);
  for (const cache of open) await invalidate(cache, input);
  if (open.length > 0) return;
  // Only a SQL store knows of every cache.
  if (client.hasTransactions && !(await storedCaches(client)).has(name))
    throw new Problem("NOT_FOUND", `No cache named ${describe(name)} has been opened on this store.`);
  await invalidateStored(client, name, input);
}
