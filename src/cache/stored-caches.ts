// For a process that operates the caches of others, and so knows nothing of their options.
import type { Client } from "../client/client.js";
import type { Cache } from "./cache.js";
import { KIND, type Target } from "./marks.js";
import { openCache } from "./open.js";
import { type CacheStats, toStats } from "./stats.js";
import { Notes } from "./stores/notes.js";
import { checkTag } from "./tags.js";

/** On Redis a cache leaves its name only with its statistics, and those only with `storeStats`. */
export async function storedCaches({ engine: { backend } }: Client): Promise<Map<string, CacheStats | undefined>> {
  const [places, tallies] = [await backend.readRecords("cache-place"), await backend.readRecords("cache")];
  return new Map([
    ...places.map(({ name }) => [name, undefined] as const),
    ...tallies.map(({ name, value }) => [name, toStats(JSON.parse(value))] as const),
  ]);
}

export interface Invalidation {
  /** Left out, it means every entry. */
  tags?: string[] | undefined;
  /** Left out, it means every tenant, and the entries without one. */
  tenant?: string | undefined;
}

export function invalidate(cache: Cache, { tags, tenant }: Invalidation): Promise<void> {
  const scope = tenant === undefined ? { allTenants: true } : { tenant };
  return tags ? cache.deleteByTag(tags, scope) : cache.clear(scope);
}

export async function invalidateStored(client: Client, namespace: string, what: Invalidation): Promise<void> {
  const { sql } = client.engine.backend;
  if (!sql) {
    const cache = await openCache(client, { namespace });
    return invalidate(cache, what).finally(() => cache.close());
  }
  // A note reaches the entries also if they are in Redis, where opening the cache here would take it over.
  const { tags, tenant = null } = what;
  const targets: Target[] = tags
    ? tags.map((tag) => [tenant === null ? KIND.tagOfAll : KIND.tag, tenant, checkTag(tag, "tags")])
    : [[tenant === null ? KIND.everything : KIND.tenant, tenant, null]];
  await client.transaction((tx) => new Notes(sql, namespace).add(tx, targets));
}
