import { defineConfig } from "vitest/config";

const project = (name, include, store, exclude = []) => ({
  extends: true,
  test: { name, include, exclude, provide: { store } },
});
const EVERY_STORE = "test/{conformance,adapters,cache,changes}/*.test.mjs";
const SERVERS = "test/servers/*.test.mjs";
const SQL_ONLY = ["test/{adapters,changes}/*", "**/{transactions,job-transaction}.test.mjs"];

// These ask nothing of a server, of another shard or of a pooler that the others do not. SQLite always runs them.
const unlessFull = (names, folder = "conformance") =>
  process.env.AFTERCOMMIT_FULL ? [] : names.split(",").map((name) => `test/${folder}/${name}.test.mjs`);
const NOT_SERVED = [
  ...unlessFull("cli,context,explain,pauses,plugins,retries,sharing,telemetry,worker"),
  // CI's campaign checks effects, order and limits on each store while it kills and freezes workers.
  ...unlessFull("crash,flow-processes"),
];
// PostgreSQL runs these for all servers.
const NOT_REPEATED = [
  ...NOT_SERVED,
  ...unlessFull("batches,leases,operating,outbox,schedules,steps"),
  ...unlessFull("transactions", "cache"),
];
const NOT_SHARDED = [...NOT_REPEATED, ...unlessFull("contracts,limits"), ...unlessFull("entries,sharing", "cache")];
const NOT_POOLED = [
  ...NOT_SHARDED,
  ...unlessFull("model,reading,recording", "changes"),
  ...unlessFull("aws,dedup,enqueue,model,order,parents,payloads,topics"),
];

// These two repeat a store in another set-up. They run in a full run or when they are named, as CI does.
const isNamed = process.argv.some((argument) => argument.startsWith("--project"));
const SET_UPS = [
  project("pgbouncer", [EVERY_STORE, "test/pgbouncer/*.test.mjs"], "pgbouncer", NOT_POOLED),
  project("cluster", [EVERY_STORE, "test/cluster/*.test.mjs"], "cluster", [...SQL_ONLY, ...NOT_SHARDED]),
];

export default defineConfig({
  test: {
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 30_000, interval: 20 } },
    // Most tests wait for a lease or a poll, and not for a core.
    maxWorkers: 4,
    // Loading the drivers for each file anew would take a fifth of the time.
    isolate: false,
    unstubEnvs: true,
    // Tests run the built package as Node.js loads it.
    server: { deps: { external: [/\/dist\//] } },
    projects: [
      project("sqlite", [EVERY_STORE, "test/sqlite/*.test.mjs"], "sqlite"),
      project("postgres", [EVERY_STORE, SERVERS, "test/postgres/*.test.mjs"], "postgres", NOT_SERVED),
      project("mysql", [EVERY_STORE, SERVERS, "test/mysql/*.test.mjs"], "mysql", NOT_REPEATED),
      project("redis", [EVERY_STORE, SERVERS, "test/redis/*.test.mjs"], "redis", [...SQL_ONLY, ...NOT_REPEATED]),
      ...(isNamed || process.env.AFTERCOMMIT_FULL ? SET_UPS : []),
      project(
        "general",
        ["test/{unit,cli,package,relay,schema,generate,server,console,aws,brokers,resque,routes,promises}/*.test.mjs"],
        "sqlite",
      ),
    ].map((one) => ({ ...one, test: { ...one.test, globalSetup: "test/support/servers.mjs" } })),
  },
});
