// One of everything that a store can hold, and a reading of all of it.
import { connect, defineQueue, defineTopic, PermanentError, withContext } from "aftercommit";
import { openCache } from "aftercommit/cache";
import { trackChanges } from "aftercommit/changes";
import encryption from "aftercommit/plugins/encryption";
import { Channel } from "../../dist/relay/channel.js";
import { RouteBook } from "../../dist/routing/book.js";
import { toDefinition } from "../../dist/routing/definition.js";

export const WRITTEN_AT = Date.parse("2030-01-01T00:00:00Z");

export function connectOptions(clock) {
  const keys = { one: Buffer.alloc(32, 1).toString("base64") };
  const logger = { debug() {}, info() {}, warn() {}, error() {} };
  return { clock, logger, plugins: [encryption({ keys, current: "one", queues: ["secret"] })] };
}

/** A store's name, schema, database or prefix for one version of the format. */
export function urlOf(kind, server, version) {
  const place = `format_${version}`;
  const urls = { sqlite: `sqlite:${server}`, postgres: `${server}?schema=${place}`, mysql: `${server}/${place}` };
  return urls[kind] ?? `${server}?prefix=${place}:`;
}

const takeOne = async (client, queue) => (await client.receive(queue))[0];

/** Each call has the same source with the same job. `wasSent`: a relay held and sent it, and stopped before deleting it. */
export async function relayTo(client, { wasSent = false } = {}) {
  const source = await connect("memory:", { clock: () => WRITTEN_AT });
  const { backend } = source.engine;
  await backend.writeRecord({ kind: "relay", name: "identity", value: "source" });
  const { id } = await source.enqueue("relayed", "once");
  if (wasSent) await backend.hold([id], "a relay");
  const channel = await Channel.open(backend, client.engine.backend, { includes: () => true, takesFinished: false });
  await channel.carry("relayed");
  const left = await source.jobs.get(id);
  await source.close();
  return left;
}

/** `table` is the name of one that has the columns `id` and `status`. */
export async function fill(client, table) {
  const schema = { type: "object", properties: { card: { "x-sensitive": true } } };
  const policy = { schema, retry: { attempts: 3, backoff: "1m" }, deadLetter: "letters", retention: "forever" };
  const orders = defineQueue("orders", { ...policy, fair: true, limit: { rate: { max: 100, per: "1h" } } });
  await client.declare(orders);
  // A real stack would name the checkout's folder.
  const declined = Object.assign(new PermanentError("Declined"), { stack: "PermanentError: Declined\n at charge" });
  const endings = [
    (delivery) => delivery.ack({ total: 1.5 }),
    (delivery) => delivery.nack({ error: declined }),
    (delivery) => delivery.nack({ error: "Later" }),
    ({ id }) => client.jobs.cancel(id),
    () => {},
  ];
  for (const [n, end] of endings.entries()) {
    await client.enqueue(orders, { n, card: "4111" }, { tenant: "acme", orderKey: `key ${n}`, headers: { é: "😀" } });
    await end(await takeOne(client, "orders"));
  }
  await client.enqueueMany(
    "line",
    [1, 2, 3].map((payload) => ({ payload, orderKey: "k", priority: payload })),
  );
  await client.enqueue("kinds", Buffer.of(0, 255), { delay: "1h", expiresIn: "1d", cost: 2 });
  await client.enqueue("kinds", { a: 1 }, { jsonText: '{ "a": 1.0 }', dedup: { key: "once", window: "1d" } });
  await client.enqueue("secret", "under a key");
  await client.enqueueBatch("parts", [{ payload: 1 }, { payload: 2 }], { completion: { queue: "whole", payload: 0 } });
  await (await takeOne(client, "parts")).ack("first");

  const worker = client.work("steps", async (job) => {
    await job.progress({ half: true });
    await job.step("draw", () => 7);
    await job.sleep("rest", "1h");
  });
  await new Promise((resolve) => client.on("snoozed", resolve) && client.enqueue("steps", null));
  await worker.stop();

  await client.subscribe(defineTopic("placed", { schema }), "mail", { filter: { n: [1] }, delay: "1s" });
  await client.schedule("nightly", { queue: "ticks", cron: "0 3 * * *", timezone: "Europe/Berlin", payload: 1 });
  await client.schedules.setCursor("nightly", { page: 2 });
  await relayTo(client);
  await client.tenants.add("acme");
  await client.queues.pause("line", { tenant: "late" });
  await client.queues.setLimits("line", { limit: { concurrency: 5 } });
  await client.queues.setRunbook("orders", "# Call Ann");
  await client.audit.add({ user: "ann", action: "retry", details: { id: "1" } });
  await client.shelf("own").set("key", [1]);
  await new RouteBook(client).save(toDefinition("split", { from: "in", to: ["a", { topic: "placed" }] }, []));
  const cache = await openCache(client);
  await cache.set("kept", { at: new Date(WRITTEN_AT), big: 1n }, { tags: ["tag"] });
  await cache.set("dropped", 1, { tags: ["old"] });
  await cache.deleteByTag("old");
  if (!client.hasTransactions) return;
  await trackChanges(client, { [table]: { columns: ["status"] } });
  const write = (tx) => tx.query(`insert into ${table} values (1, 'new')`);
  await withContext({ user: "ann" }, () => client.transaction(write));
}

/** As JSON has it. */
export async function readAll(client, table) {
  const [queues, cache, jobs] = [await client.queues.list(), await openCache(client), {}];
  for (const { name } of queues) jobs[name] = (await client.jobs.list(name)).jobs;
  const all = {
    ...{ queues, jobs, contracts: await client.contracts.list(), subscriptions: await client.subscriptions.list() },
    ...{ schedules: await client.schedules.list(), cursor: await client.schedules.cursor("nightly") },
    ...{ tenants: await client.tenants.list(), runbook: await client.queues.runbook("orders") },
    ...{ audit: await client.audit.list(), shelf: await client.shelf("own").get("key") },
    routes: await new RouteBook(client).list(),
    cache: [await cache.entry("kept"), await cache.has("dropped")],
    changes: client.hasTransactions ? await (await trackChanges(client)).history(table, 1) : [],
  };
  return JSON.parse(JSON.stringify(all, (_, value) => (typeof value === "bigint" ? `${value}n` : value)));
}
