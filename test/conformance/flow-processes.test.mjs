// Real processes keep their own record of starts and ends, in one file that they all append to.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { startProcess } from "../support/processes.mjs";
import { expect, range, seeded, take, test, untilStats } from "../support/test.mjs";

async function worker({ client, defineQueue, send, log, options, inRuns, insertEffect, handsOver }) {
  const { appendFileSync } = process.getBuiltinModule("node:fs");
  const note = (kind, { payload }) =>
    appendFileSync(log, `${JSON.stringify({ kind, pid: process.pid, ...payload })}\n`);
  const work = async (job) => {
    note("start", job);
    await new Promise((resolve) => setTimeout(resolve, job.payload.pause));
    note("end", job);
  };
  const effect = (tx, { payload, handOver }) =>
    handsOver
      ? handOver("effects", payload, { orderKey: payload.key })
      : tx.query(insertEffect, [payload.key, payload.n]);
  const transact = (owner, write) => (handsOver ? write() : owner.transaction(write));
  const isFlaky = (job) => job.payload.flaky && job.attempt === 1;
  const queue = defineQueue("q", { retry: { attempts: Infinity, backoff: 5 }, ...options });
  const one = async (job) => {
    await work(job);
    if (isFlaky(job)) throw new Error("first try");
    if (insertEffect) await transact(job, (tx) => effect(tx, job));
  };
  const run = async (batch) => {
    for (const job of batch.jobs) await work(job);
    await transact(batch, async (tx) => {
      for (const job of batch.jobs) await (isFlaky(job) ? job.fail(new Error("first try")) : effect(tx, job));
    });
  };
  if (inRuns) client.workBatch(queue, run, { runs: true, size: 4 });
  else client.work(queue, one, { concurrency: 20 });
  client.on("started", () => send("started"));
  send("up");
}

const readLog = (path) =>
  readFileSync(path, "utf8")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));

/** The most jobs that ran at once, in any one group. */
function peak(entries, groupOf) {
  const running = new Map();
  const counts = entries.map((entry) => {
    const group = groupOf(entry);
    return running.set(group, (running.get(group) ?? 0) + (entry.kind === "start" ? 1 : -1)).get(group);
  });
  return Math.max(...counts);
}

test("four processes never exceed a limit or break an order", async ({ store, folder }) => {
  const client = await store.connect();
  const log = join(folder, "log");
  const rate = { max: 60, per: 200 };
  const options = { fair: true, limit: { concurrency: 4, rate }, tenantLimit: { concurrency: 2 } };
  await Promise.all(range(4).map(() => startProcess(store, worker, { log, options }).received()));

  const random = seeded(7);
  const jobs = range(300).map((n) => {
    const tenant = `t${n < 100 ? 0 : random(4)}`;
    const key = n % 2 ? `${tenant}.${random(4)}` : undefined;
    return {
      payload: { n, tenant, key, pause: 8 + random(15), flaky: key && random(10) === 0 },
      tenant,
      orderKey: key,
      cost: 1 + random(3),
    };
  });
  for (const step of range(15)) {
    const add = (tx) => client.enqueueMany("q", jobs.slice(step * 20, step * 20 + 20), { tx });
    await (step % 2 ? add() : store.transact(client, add));
  }
  await untilStats(client, "q", { done: jobs.length });

  const entries = readLog(log);
  const keyed = entries.filter(({ key }) => key);
  expect(new Set(entries.map(({ pid }) => pid)).size).toBeGreaterThan(1);
  expect([peak(entries, () => "all"), peak(entries, ({ tenant }) => tenant), peak(keyed, ({ key }) => key)]).toEqual([
    4, 2, 1,
  ]);
  for (const key of new Set(keyed.map((entry) => entry.key))) {
    const order = keyed.filter((entry) => entry.key === key).map(({ n }) => n);
    expect(order).toEqual(order.toSorted((a, b) => a - b));
  }
  const { jobs: done } = await client.jobs.list("q", { limit: 1000 });
  const spentFrom = ({ startedAt: from }) =>
    done.reduce((sum, { startedAt, cost }) => sum + (startedAt >= from && startedAt - from < rate.per ? cost : 0), 0);
  expect(Math.max(...done.map(spentFrom))).toBeLessThanOrEqual(rate.max);
});

test("each key's effects commit once and in order, while processes are killed", async ({ store, folder }) => {
  const client = await store.connect({ timeout: "30s" });
  // On Redis the effect is a hand-over.
  const handsOver = store.isRedis;
  const { query } = handsOver ? {} : await store.driver();
  await query?.(
    `create table {effect} (place ${store.isSqlite ? "integer" : "serial"} primary key, name text, n integer)`,
  );
  const log = join(folder, "log");
  const args = {
    log,
    handsOver,
    options: { lease: 400 },
    insertEffect: store.sql("insert into {effect} (name, n) values (?, ?)"),
  };
  const start = (place) => startProcess(store, worker, { ...args, inRuns: place === 0 });
  const workers = range(3).map(start);

  const random = seeded(11);
  let count = 0;
  const add = () => {
    const payload = () => ({ n: count++, key: `k${random(8)}`, pause: random(20), flaky: random(10) === 0 });
    return client.enqueueMany(
      "q",
      range(20)
        .map(payload)
        .map((payload) => ({ payload, orderKey: payload.key })),
    );
  };
  for (const fault of range(6)) {
    const victim = workers[fault % 3];
    await victim.received();
    // It is killed just after it starts a job, which another process may take first.
    const started = victim.received(victim.messages.length + 1).then(() => true);
    do await add();
    while (!(await Promise.race([started, untilStats(client, "q", { done: count })])));
    await victim.kill();
    workers[fault % 3] = start(fault % 3);
  }
  await untilStats(client, "q", { done: count });

  if (handsOver) await untilStats(client, "effects", { ready: 8, blocked: count - 8 });
  const effects = handsOver
    ? (await take(client, "effects", { runs: true })).map(({ key, n }) => ({ name: key, n }))
    : await query("select name, n from {effect} order by place");
  const byName = (a, b) => a.name.localeCompare(b.name);
  expect(effects.toSorted(byName)).toEqual(effects.toSorted((a, b) => byName(a, b) || a.n - b.n));
  expect(effects.map(({ n }) => n).sort((a, b) => a - b)).toEqual(range(count));
  const { jobs } = await client.jobs.list("q", { limit: 1000 });
  expect(jobs.flatMap((job) => job.errors.map(({ code }) => code))).toContain("LEASE_LOST");
});
