import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "aftercommit";
import Database from "better-sqlite3";
import pg from "pg";

const SECONDS = 30;

/** Counts what the driver is asked to run. */
export default async function idle({ url, queues }) {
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

  const client = await connect(url);
  for (let index = 0; index < queues; index++) client.work(`queue-${index}`, () => {});
  await sleep(3000);
  queries = 0;
  await sleep(SECONDS * 1000);
  return { rate: queries / SECONDS };
}
