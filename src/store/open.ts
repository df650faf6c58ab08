import { AftercommitError } from "../model/errors.js";
import { describe, isRecord } from "../model/options.js";
import type { Store } from "./store.js";

const FORMS = '"sqlite:shop.db", "memory:", "postgres://user:password@host/database", "mysql://..." or "redis://host"';

/** Each store's code, and its driver, is loaded only when a URL asks for it. */
export async function toStore(source: unknown): Promise<Store> {
  if (isRecord(source) && typeof source.open === "function") return source as unknown as Store;
  const [, scheme = "", rest = ""] = (typeof source === "string" && /^(\w+):(.*)$/s.exec(source)) || [];
  switch (scheme.toLowerCase()) {
    case "postgres":
    case "postgresql":
      return (await import("./postgres/index.js")).postgresStore(source as string);
    case "mysql":
    case "mariadb":
      return (await import("./mysql/index.js")).mysqlStore(source as string);
    case "redis":
    case "rediss":
      return (await import("./redis/index.js")).redisStore(source as string);
    case "sqlite":
    case "memory": {
      const [path = "", query] = rest.replace(/^\/\//, "").split(/\?(.*)/s);
      const file = scheme.toLowerCase() === "memory" ? ":memory:" : path;
      return (await import("./sqlite/index.js")).sqliteStore(file, Object.fromEntries(new URLSearchParams(query)));
    }
  }
  const advice =
    isRecord(source) && "totalCount" in source
      ? ' Wrap a pool with postgresStore() from "aftercommit/store/postgres".'
      : "";
  const message = `The store must be a URL such as ${FORMS}, but it is ${describe(source)}.${advice}`;
  throw new AftercommitError("INVALID_ARGUMENT", message, { field: "store" });
}
