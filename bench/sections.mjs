// What is measured, and the target that each figure is held to.

import { cache, history, tags } from "./cache-sections.mjs";
import { FAMILIES } from "./measures/family.mjs";
import { WAYS } from "./measures/fan-out.mjs";
import { SHAPES } from "./measures/flow.mjs";
import { schema } from "./schema-section.mjs";
import { brokers, http, polls, sqs, tabs, views } from "./server-sections.mjs";
import { against, printTable, whole } from "./tables.mjs";

export const SECTIONS = {
  postgres,
  sqlite,
  redis,
  memory,
  mysql,
  scaling,
  transaction,
  flow,
  topics,
  workflows,
  cache,
  tags,
  history,
  schema,
  http,
  views,
  tabs,
  sqs,
  polls,
  brokers,
  snapshot,
  backlog,
  idle,
  baseline,
};
const STORES = ["postgres", "sqlite"];

async function compare(runner, store, peers, targets, settings = {}) {
  const contenders = { aftercommit: { contender: "aftercommit" }, ...peers };
  const cases = Object.entries(contenders).map(([name, options]) => [
    name,
    { store, settings, steps: [["compare", options]] },
  ]);
  const results = await runner.medians(Object.fromEntries(cases));
  const { aftercommit: ours = {}, ...theirs } = results;
  const all = (key) => Object.values(theirs).map((figures) => figures[key]);
  const rates = Object.keys(targets);
  printTable(
    [store, ...Object.entries(settings).map((setting) => setting.join(" ")), "jobs/s"].join(", "),
    ["Drain", "100 callers", "Bulk", "Idle latency p50"],
    [
      ...Object.entries(results).map(([name, figures]) => [
        name,
        ...rates.map((key) => whole(figures[key])),
        `${figures.latency.toFixed(1)} ms`,
      ]),
      [
        "Against the best peer",
        ...rates.map((key) => against(ours[key] / Math.max(0, ...all(key)), { least: targets[key] })),
        against(ours.latency / Math.min(...all("latency")), { most: 1 }),
      ],
    ],
  );
}

function postgres(runner) {
  const batched = (contender, sizes) =>
    sizes.map((batch) => [`${contender}, batches of ${batch}`, { contender, batch }]);
  const peers = [...batched("graphile-worker", [500, 2000]), ...batched("pg-boss", [500, 2000])];
  const all = { ...Object.fromEntries(peers), bullmq: { contender: "bullmq" } };
  return compare(runner, "postgres", all, { drain: 1.3, callers: 10, bulk: 2 });
}

function sqlite(runner) {
  return compare(runner, "sqlite", { plainjob: { contender: "plainjob" } }, { drain: 12, callers: 3, bulk: 0.7 });
}

async function redis(runner) {
  const peers = { bullmq: { contender: "bullmq" }, "bullmq, pipelining": { contender: "bullmq", pipelining: true } };
  for (const appendfsync of ["everysec", "always"]) {
    await compare(runner, "redis", peers, { drain: 5, callers: 4, bulk: 3 }, { appendfsync });
  }
}

async function memory(runner) {
  const payloads = { "16 bytes": { order: 123_456 }, "100 bytes": undefined, "1,000 bytes": { memo: "m".repeat(989) } };
  const contenders = ["aftercommit", "bullmq"];
  const cases = Object.entries(payloads).flatMap(([size, payload]) =>
    contenders.map((contender) => [
      `${contender}, ${size}`,
      { store: "redis", settings: { appendonly: "no" }, steps: [["memory", { contender, payload }]] },
    ]),
  );
  const results = await runner.medians(Object.fromEntries(cases));
  const rows = Object.keys(payloads).map((size) => {
    const [ours, theirs] = contenders.map((contender) => results[`${contender}, ${size}`]?.bytes);
    return [size, whole(ours), whole(theirs), against(ours / theirs, { most: 1 })];
  });
  printTable("Redis's bytes for a waiting job", [...contenders, "Ratio"], rows);
}

async function mysql(runner) {
  const steps = [["compare", { contender: "aftercommit" }]];
  const results = await runner.medians({ postgres: { store: "postgres", steps }, mysql: { store: "mysql", steps } });
  const row = ([name, { drain, callers, bulk, latency }]) => [
    name,
    ...[drain, callers, bulk].map(whole),
    `${latency.toFixed(1)} ms`,
  ];
  const share = against((100 * results.mysql?.drain) / results.postgres?.drain, { least: 40 }, "%");
  printTable(
    "aftercommit, jobs/s",
    ["Drain", "100 callers", "Bulk", "Idle latency p50"],
    [...Object.entries(results).map(row), ["Share", share]],
  );
}

async function scaling(runner) {
  const ways = Object.keys(WAYS);
  const stores = ["redis", "cluster"];
  const cases = stores.flatMap((store) =>
    ways.map((way) => [`${store}, ${way}`, { store, steps: [["fan-out", { way, jobs: 100_000 }]] }]),
  );
  const made = await runner.medians(Object.fromEntries(cases));
  printTable(
    "Jobs made a second",
    stores,
    ways.map((way) => [way, ...stores.map((store) => whole(made[`${store}, ${way}`]?.rate))]),
  );

  const relays = [...STORES, "mysql"].map((store) => [store, { store, steps: filledThen("relay", { jobs: 100_000 }) }]);
  const relayed = Object.entries(await runner.medians(Object.fromEntries(relays)));
  printTable(
    "Relay to Redis from",
    ["Jobs a second", "Idle latency p50"],
    relayed.map(([store, { rate, latency }]) => [store, whole(rate), `${latency.toFixed(1)} ms`]),
  );
}

/** Measures two cases on each store, and holds the second's rate to a share of the first's. */
async function pair(runner, title, stores, stepsByName, least) {
  const [base, other] = Object.keys(stepsByName);
  const cases = stores.flatMap((store) =>
    [base, other].map((name) => [`${store}, ${name}`, { store, steps: stepsByName[name] }]),
  );
  const results = await runner.medians(Object.fromEntries(cases));
  const rows = stores.map((store) => {
    const [first, second] = [base, other].map((name) => results[`${store}, ${name}`]?.rate);
    return [store, whole(first), whole(second), against((100 * second) / first, { least }, "%")];
  });
  printTable(`${title}, jobs/s`, [base, other, "Share"], rows);
  return results;
}

const filledThen = (measure, options) => [
  ["fill", options],
  [measure, options],
];

function transaction(runner) {
  const size = { jobs: 20_000 };
  const steps = {
    "bare statements": [["bare-transaction", size]],
    "job.transaction": filledThen("job-transaction", size),
  };
  return pair(runner, "One transaction a job", STORES, steps, 75);
}

async function flow(runner) {
  const steps = (shape) => ["fill", "drain"].map((step) => ["flow", { shape, step, jobs: 100_000 }]);
  const shapes = Object.keys(SHAPES);
  const cases = STORES.flatMap((store) =>
    shapes.map((shape) => [`${store}, ${shape}`, { store, steps: steps(shape) }]),
  );
  const results = await runner.medians(Object.fromEntries(cases));
  const cells = (store, shape) => {
    const [plain, rate] = ["plain", shape].map((name) => results[`${store}, ${name}`]?.rate);
    return [whole(rate), shape === "plain" ? "" : against((100 * rate) / plain, SHAPES[shape], "%")];
  };
  const rows = shapes.map((shape) => [shape, ...STORES.flatMap((store) => cells(store, shape))]);
  printTable(
    "Drain of 100,000, jobs/s",
    STORES.flatMap((store) => [store, "Share"]),
    rows,
  );
}

async function topics(runner) {
  const ways = Object.keys(WAYS);
  const cases = STORES.flatMap((store) =>
    ways.map((way) => [`${store}, ${way}`, { store, steps: [["fan-out", { way, jobs: 100_000 }]] }]),
  );
  const results = await runner.medians(Object.fromEntries(cases));
  const cells = (store, way) => {
    const [bulk, rate] = [ways[0], way].map((name) => results[`${store}, ${name}`]?.rate);
    return [whole(rate), way === ways[0] ? "" : against((100 * rate) / bulk, { least: 50 }, "%")];
  };
  const rows = ways.map((way) => [way, ...STORES.flatMap((store) => cells(store, way))]);
  printTable(
    "Jobs made a second",
    STORES.flatMap((store) => [store, "Share"]),
    rows,
  );
}

async function workflows(runner) {
  const sizes = [2500, 10_000, 40_000];
  const lines = STORES.flatMap((store) => Object.keys(FAMILIES).map((shape) => [store, shape]));
  const cases = lines.flatMap(([store, shape]) =>
    sizes.map((size) => [`${store}, ${shape}, ${size}`, { store, steps: [["family", { shape, size }]] }]),
  );
  const results = await runner.medians(Object.fromEntries(cases));
  const rows = lines.map(([store, shape]) => {
    const costs = sizes.map((size) => results[`${store}, ${shape}, ${size}`]?.micros);
    return [`${store}, ${shape}`, ...costs.map(whole), against(costs.at(-1) / costs[0], { most: 1.5 })];
  });
  printTable("Microseconds a job", [...sizes.map((size) => `N = ${whole(size)}`), "Largest to smallest"], rows);
}

/** What plain queues have lost against another build. It runs only if one is named. */
async function baseline(runner) {
  if (!runner.baseline) return;
  const builds = { baseline: { library: runner.baseline }, current: {} };
  const cases = STORES.flatMap((store) =>
    Object.entries(builds).map(([name, options]) => [
      `${store}, ${name}`,
      // 5,000 calls are over in a sixth of a second, much of which is the compiler's.
      { store, steps: [["compare", { contender: "aftercommit", singles: 55_000, ...options }]] },
    ]),
  );
  const results = await runner.medians(Object.fromEntries(cases));
  const share = (store, key) => (100 * results[`${store}, current`]?.[key]) / results[`${store}, baseline`]?.[key];
  const rows = STORES.map((store) => [
    store,
    ...["drain", "callers", "bulk"].map((key) => against(share(store, key), { least: 95 }, "%")),
  ]);
  printTable("Share of the baseline", ["Drain", "100 callers", "Bulk"], rows);
}

function snapshot(runner) {
  const drain = (held) => filledThen("drain", { jobs: 300_000, snapshot: held });
  return pair(
    runner,
    "Drain of 300,000",
    ["postgres"],
    { "no snapshot": drain(false), "old snapshot": drain(true) },
    80,
  );
}

async function backlog(runner) {
  const steps = { "100,000": filledThen("drain", { jobs: 1e5 }), "1,000,000": filledThen("drain", { jobs: 1e6 }) };
  const results = await pair(runner, "Drain of a backlog", STORES, steps, 80);
  const rows = Object.entries(results).map(([name, { megabytes }]) => [name, against(megabytes, { most: 200 }, " MB")]);
  printTable("Worker's memory", ["Peak resident"], rows);
}

async function idle(runner) {
  const cases = STORES.map((store) => [store, { store, steps: [["idle", { queues: 200 }]] }]);
  const results = await runner.medians(Object.fromEntries(cases));
  const rows = Object.entries(results).map(([store, { rate }]) => [store, against(rate, { most: 2 }, "/s")]);
  printTable("200 idle queues", ["Queries"], rows);
}
