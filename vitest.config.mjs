import { defineConfig } from "vitest/config";

const project = (name, include, store, exclude = []) => ({
  extends: true,
  test: { name, include, exclude, provide: { store } },
});
const EVERY_STORE = "test/{conformance,adapters}/*.test.mjs";
const SERVERS = "test/servers/*.test.mjs";
// These add no statement to those that the others send, and a pooler that wipes every plan makes them slow.
const NOT_POOLED = ["**/{model,sharing,batches,explain,context,plugins,telemetry,outbox}.test.mjs"];
const SQL_ONLY = ["test/adapters/*", "**/{transactions,job-transaction}.test.mjs"];

export default defineConfig({
  test: {
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 30_000, interval: 20 } },
    // Most tests wait for a lease or a poll, and not for a core.
    maxWorkers: 4,
    // Tests run the built package as Node.js loads it.
    server: { deps: { external: [/\/dist\//] } },
    projects: [
      project("sqlite", [EVERY_STORE, "test/sqlite/*.test.mjs"], "sqlite"),
      project("postgres", [EVERY_STORE, SERVERS, "test/postgres/*.test.mjs"], "postgres"),
      project("pgbouncer", [EVERY_STORE, "test/pgbouncer/*.test.mjs"], "pgbouncer", NOT_POOLED),
      project("mysql", [EVERY_STORE, SERVERS, "test/mysql/*.test.mjs"], "mysql"),
      project("redis", [EVERY_STORE, SERVERS, "test/redis/*.test.mjs"], "redis", SQL_ONLY),
      project("cluster", [EVERY_STORE, "test/cluster/*.test.mjs"], "cluster", SQL_ONLY),
      project("general", ["test/{unit,cli,package,relay}/*.test.mjs"], "sqlite"),
    ].map((one) => ({ ...one, test: { ...one.test, globalSetup: "test/support/servers.mjs" } })),
  },
});
