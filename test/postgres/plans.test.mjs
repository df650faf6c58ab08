import { defineQueue } from "aftercommit";
import { storeSettings } from "../../dist/client/connect.js";
import { toNewJob } from "../../dist/store/new-job.js";
import { toStore } from "../../dist/store/open.js";
import { bulk, expect, range, test } from "../support/test.mjs";

const BACKLOG = 30_000;
const ROUNDS = 10;
const limit = { concurrency: 100, rate: { max: 1000, per: 60_000 } };
const SHAPES = {
  plain: {},
  limited: { claim: { flow: { limit, lanes: null } } },
  fair: {
    queue: { fair: true },
    job: { tenant: "a" },
    claim: { flow: { limit: {}, lanes: { fair: true, named: {}, others: limit } } },
  },
  "fair without limits": {
    queue: { fair: true },
    job: { tenant: "a" },
    claim: { flow: { limit: {}, lanes: { fair: true, named: {}, others: {} } } },
  },
  "full of parents": { hasParents: true },
  ordered: { job: { orderKey: "k" }, claim: { perKey: 3 } },
};
const NOTHING = {
  delay: 0,
  crashes: 0,
  errors: null,
  result: null,
  progress: null,
  steps: null,
  followUps: null,
  blocksKey: false,
};

/** Takes three jobs through each step. Two of them end, and one is handed back. */
async function cycle(backend, { job: options, claim: rules, hasParents }) {
  const [{ version }] = await backend.readRecords("queue", "q");
  const twin = toNewJob("q", "0", { ...options, dedup: { key: "twin", mode: "replace" } });
  await backend.enqueue([twin, twin]);
  const wish = { max: 3, maxBytes: 1e6, lease: 60_000, worker: "w", perKey: 1, startsWithin: 0, flow: null };
  const { jobs, now } = await backend.claim({ queue: "q", version, ...wish, ...rules });
  if (hasParents) {
    const after = jobs.slice(0, 2).map(({ id }) => id);
    const child = toNewJob("children", "0", { after });
    const [{ id }] = await backend.enqueue([child, child]);
    await Promise.all([
      backend.missing(after),
      backend.parents(id, 0, 9),
      backend.countParents([id]),
      backend.resolve(10),
    ]);
    for (const action of ["cancel", "retry"]) await backend.modify(action, [id], ["blocked", "cancelled"]);
  }
  await backend.renew(jobs.map((job) => ({ ...job, lease: 60_000, started: true, progress: null, steps: null })));
  const [first, ...others] = jobs.map(({ id, claim, orderKey }, at) => ({
    ...NOTHING,
    ...(at < 2 ? { state: "done", attempts: 1, refundAt: null } : { state: "ready", attempts: 0, refundAt: now }),
    id,
    claim,
    keep: true,
    key: orderKey && { queue: "q", name: orderKey },
  }));
  for (const batch of [[first], others]) expect(await backend.settle(batch)).toEqual([]);
  await backend.find([first.id], "full");
  await backend.sweep({ queues: ["q"], maxPromoted: 10, maxSeized: 10, horizon: 5000, lease: 1000 });
  await backend.resolve(10);
  await backend.prune([{ queue: "q", state: "done", retention: 0 }], 10);
}

test.for(Object.keys(SHAPES).flatMap((shape) => ["never analysed", "analysed while empty"].map((how) => [shape, how])))(
  "no step of a queue that is %s reads the whole of a table that was %s",
  async ([name, how], { store: shared, newStore }) => {
    // Another test's new schema in the same database would make the server plan again, and hide a bad plan.
    await (await shared.driver()).query(`create database ${shared.schema}`);
    const store = await newStore("postgres", shared.serverUrl.replace(/\w+$/, shared.schema));
    const shape = SHAPES[name];
    const queue = defineQueue("q", shape.queue);
    const client = await store.connect();
    const { query } = await store.driver();
    await query("alter table {queue.job} set (autovacuum_enabled = false)");
    if (how === "analysed while empty") await query("analyze {queue.job}, {queue.history}, {queue.dependency}");
    await client.receive(queue);
    const backend = await (await toStore(`${store.url}&connections=2`)).open(storeSettings({}));

    // The server keeps the plans that it makes now, while the table is tiny.
    await client.enqueueMany(queue, bulk(3, shape.job));
    await cycle(backend, shape);
    const backlog = bulk(BACKLOG, shape.job);
    if (!shape.hasParents) await client.enqueueMany(queue, backlog);
    else await client.enqueueBatch(queue, backlog, { completion: { queue: "children", payload: 0 } });
    for (const _ of range(ROUNDS)) await cycle(backend, shape);

    // A session reports its counts as it ends.
    await backend.close();
    const counts = async (table) => {
      const sql = `select n_tup_del::int as deleted, (seq_tup_read + (select sum(idx_tup_read) from pg_stat_user_indexes i
      where i.relid = t.relid))::int as read from pg_stat_user_tables t where relid = '{queue.${table}}'::regclass`;
      return (await query(sql))[0];
    };
    await expect.poll(async () => (await counts("job")).deleted).toBe((shape.hasParents ? 3 : 2) * (ROUNDS + 1));
    for (const table of ["job", "dependency"]) expect((await counts(table)).read, table).toBeLessThan(5000);
  },
);
