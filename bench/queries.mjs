import { setTimeout as sleep } from "node:timers/promises";
import Database from "better-sqlite3";
import pg from "pg";

/** Counts what the drivers are asked to run. Call it before connecting. It gives a function that measures a rate. */
export function watchQueries() {
  let queries = 0;
  const count = (prototype, method) => {
    const original = prototype[method];
    prototype[method] = function (...args) {
      queries++;
      return original.apply(this, args);
    };
  };
  count(pg.Client.prototype, "query");
  const statement = Object.getPrototypeOf(new Database(":memory:").prepare("select 1"));
  for (const method of ["all", "get", "run"]) count(statement, method);
  return async (seconds) => {
    queries = 0;
    await sleep(seconds * 1000);
    return queries / seconds;
  };
}
