import { AftercommitError } from "../../model/errors.js";
import { importPeer } from "../../model/peers.js";
import type { Backend, Store } from "../store.js";
import { RedisBackend } from "./backend.js";
import { Database } from "./database.js";
import { checkNodes, readTopology } from "./diagnose.js";
import { CLUSTER_PARTITIONS, RedisPartitions } from "./partitions.js";
import { readSchema } from "./schema.js";
import { type RedisClient, type RedisConnectionOptions, type RedisOptions, toSource } from "./source.js";

export type { RedisClient, RedisConnectionOptions, RedisOptions } from "./source.js";

/**
 * A store on one server or on a cluster. Your own client only lends its options: the store opens connections that
 * never repeat a command, and leaves yours alone.
 */
export function redisStore(given: string | RedisConnectionOptions | RedisClient, options: RedisOptions = {}): Store {
  const source = toSource(given, options);
  return {
    name: source.name,
    migrationSql(): never {
      const message = 'Redis has no tables, so there is no SQL to print. Run "aftercommit migrate" without --print.';
      throw new AftercommitError("INVALID_ARGUMENT", message, { field: "store" });
    },
    async open(settings): Promise<Backend> {
      const { Redis } = await importPeer("ioredis", () => import("ioredis"));
      const db = new Database(Redis, source, settings);
      try {
        const { isCluster, primaries } = await readTopology(db);
        const [{ partitions }, checks] = await Promise.all([readSchema(db), checkNodes(db, primaries)]);
        db.partitions = new RedisPartitions(partitions || (isCluster ? CLUSTER_PARTITIONS : 1));
        const urgent = settings.onlyCaches ? [] : checks.filter(({ isUrgent }) => isUrgent);
        for (const { message } of urgent) settings.logger.warn(`${db.name}: ${message}`);
        return new RedisBackend(db);
      } catch (error) {
        db.close();
        throw error;
      }
    },
  };
}
