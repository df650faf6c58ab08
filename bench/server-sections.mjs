// The sections on the server and the console.
import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { against, printTable, whole } from "./tables.mjs";

export async function http(runner) {
  const stores = ["sqlite", "postgres", "redis"];
  const run = (store, server) => ({ store, steps: [["http-enqueue", { server }]] });
  const results = await runner.medians({
    "Hono, an empty route": run("sqlite", "empty"),
    "Hono, a route that only enqueues, sqlite": run("sqlite", "bare"),
    ...Object.fromEntries(stores.map((store) => [`aftercommit, ${store}`, run(store, "aftercommit")])),
  });
  const shareOf = (name) => (100 * results[name].rate) / results["Hono, an empty route"]?.rate;
  const shown = (name) =>
    name.startsWith("Hono") ? `${shareOf(name).toFixed(1)}%` : against(shareOf(name), { least: 50 }, "%");
  printTable(
    "100 connections",
    ["Requests a second", "Share"],
    Object.keys(results).map((name) => [name, whole(results[name].rate), shown(name)]),
  );
}

/** Each figure is the median of many requests, so a store is filled only once. */
export async function views(runner) {
  const [stores, sizes] = [
    ["sqlite", "postgres", "mysql", "redis"],
    [10_000, 1_000_000],
  ];
  const cases = stores.flatMap((store) =>
    sizes.map((jobs) => [
      `${store}, ${jobs}`,
      {
        store,
        steps: [
          ["console-fill", { jobs }],
          ["console-requests", {}],
        ],
      },
    ]),
  );
  const results = await runner.medians(Object.fromEntries(cases), 1);
  const measured = stores.filter((store) => sizes.every((jobs) => results[`${store}, ${jobs}`]));
  const requests = Object.keys(Object.values(results)[0]);
  const timesOf = (store, request) => sizes.map((jobs) => results[`${store}, ${jobs}`][request]);
  const worstOf = (store) =>
    Math.max(...requests.map((request) => timesOf(store, request).reduce((few, many) => many / few)));
  printTable("ms at 10,000 and at 1,000,000 jobs", measured, [
    ...requests.map((request) => [
      request,
      ...measured.map((store) =>
        timesOf(store, request)
          .map((ms) => ms.toFixed(1))
          .join(", "),
      ),
    ]),
    ["The highest ratio", ...measured.map((store) => against(worstOf(store), { most: 5 }))],
  ]);
  const script = readFileSync(new URL("console/console.js", import.meta.resolve("aftercommit")));
  printTable("Console", ["Gzipped"], [["Script", against(gzipSync(script).length / 1000, { most: 150 }, " kB")]]);
}

export async function tabs(runner) {
  const cases = ["sqlite", "postgres"].map((store) => [
    store,
    {
      store,
      steps: [
        ["console-fill", { jobs: 1_000_000, isLive: true }],
        ["console-tabs", {}],
      ],
    },
  ]);
  const results = await runner.medians(Object.fromEntries(cases), 1);
  printTable(
    "Ten open tabs, jobs/s",
    ["Without", "With", "Cost", "Server's share of a core"],
    Object.entries(results).map(([store, { closed, open, cost, cpu }]) => [
      store,
      whole(closed),
      whole(open),
      against(cost, { most: 5 }, "%"),
      `${cpu.toFixed(1)}%`,
    ]),
  );
}

export async function sqs(runner) {
  const [names, counts] = [
    ["canned replies", "sqlite", "postgres", "redis"],
    [10, 100],
  ];
  const run = (name, loops) =>
    name === names[0]
      ? { store: "sqlite", steps: [["sqs-loop", { server: "canned", loops }]] }
      : { store: name, steps: [["sqs-loop", { server: "sqs", loops }]] };
  const cases = counts.flatMap((loops) => names.map((name) => [`${name}, ${loops}`, run(name, loops)]));
  const results = await runner.medians(Object.fromEntries(cases));
  const cells = (name, loops) => {
    const [rate, canned] = [name, names[0]].map((one) => results[`${one}, ${loops}`]?.rate);
    return [whole(rate), name === names[0] ? "" : against((100 * rate) / canned, { least: 60 }, "%")];
  };
  printTable(
    "Messages a second",
    counts.flatMap((loops) => [`${loops} loops`, "Share"]),
    names.map((name) => [name, ...counts.flatMap((loops) => cells(name, loops))]),
  );
}

export async function brokers(runner) {
  const inFlight = 100;
  const results = await runner.medians({
    SQS: { store: "sqlite", steps: [["sqs-loop", { server: "sqs", loops: inFlight / 10 }]] },
    STOMP: { store: "sqlite", steps: [["broker-loop", { protocol: "stomp", inFlight }]] },
    AMQP: { store: "sqlite", steps: [["broker-loop", { protocol: "amqp", inFlight }]] },
  });
  const ratio = (name) => (name === "SQS" ? "" : against(results[name]?.rate / results.SQS?.rate, { least: 2 }));
  printTable(
    "Protocol",
    ["Messages a second", "To SQS"],
    ["SQS", "STOMP", "AMQP"].map((name) => [name, whole(results[name]?.rate), ratio(name)]),
  );
}

export async function polls(runner) {
  const [stores, counts] = [
    ["sqlite", "postgres"],
    [1, 1000],
  ];
  const cases = stores.flatMap((store) =>
    counts.map((polls) => [`${store}, ${polls}`, { store, steps: [["sqs-polls", { polls }]] }]),
  );
  const results = await runner.medians(Object.fromEntries(cases), 1);
  printTable(
    "Queries a second",
    ["1 long poll", "1,000 long polls"],
    stores.map((store) => [store, ...counts.map((polls) => results[`${store}, ${polls}`]?.rate.toFixed(1))]),
  );
}
