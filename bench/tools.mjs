import { setTimeout as sleep } from "node:timers/promises";
import Database from "better-sqlite3";
import { Redis } from "ioredis";
import mysql from "mysql2/promise";
import pg from "pg";

export const CONCURRENCY = 100;

/** About 100 bytes as JSON. */
export const payloadOf = (order) => ({ order, email: "customer@example.com", memo: "m".repeat(48) });

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

export async function perSecond(count, run) {
  const start = performance.now();
  await run();
  return (count * 1000) / (performance.now() - start);
}

/** A connection beside the contender's own, for looking at its tables. */
export async function openProbe(url) {
  if (url.startsWith("sqlite:")) {
    const db = new Database(url.slice("sqlite:".length));
    return { query: async (sql) => db.prepare(sql).all(), close: () => db.close() };
  }
  if (url.startsWith("redis:")) {
    const redis = new Redis(url);
    return { query: (command) => redis.call(...command), close: () => redis.disconnect() };
  }
  if (url.startsWith("mysql:")) {
    const connection = await mysql.createConnection(url);
    return { query: async (sql) => (await connection.query(sql))[0], close: () => connection.end() };
  }
  const client = new pg.Client(url);
  await client.connect();
  return { query: async (sql) => (await client.query(sql)).rows, close: () => client.end() };
}

export async function queryOnce(url, sql) {
  const probe = await openProbe(url);
  try {
    return await probe.query(sql);
  } finally {
    await probe.close();
  }
}

/** Autovacuum would do this within a minute, and some peers' plans depend on it. */
export async function analyse(url) {
  if (url.startsWith("postgres")) await queryOnce(url, "analyze");
}

export async function fill(contender, count) {
  for (let first = 0; first < count; first += 1000) {
    await contender.addMany(Array.from({ length: 1000 }, (_, index) => payloadOf(first + index)));
  }
}

/** Jobs a second, from the worker's start until its tables show every job as settled. `unsettled` is SQL, or Redis's keys. */
export async function drainRate(url, count, unsettled, startWorker) {
  const probe = await openProbe(url);
  const start = performance.now();
  let handled = 0;
  await new Promise((done) => startWorker(() => ++handled === count && done()));
  for (; ; await sleep(1)) {
    // A query shows the tables as they were when it began, however long it takes to find nothing.
    const elapsed = performance.now() - start;
    const left = Array.isArray(unsettled)
      ? await probe.query(["exists", ...unsettled])
      : (await probe.query(`${unsettled} limit 1`)).length;
    if (left > 0) continue;
    await probe.close();
    return (count * 1000) / elapsed;
  }
}
