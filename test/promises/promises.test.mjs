// What a release has offered keeps working, and what it has stored opens whole.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { trackChanges } from "aftercommit/changes";
import { inject } from "vitest";
import { expect, take, test } from "../support/test.mjs";
import { connectOptions, readAll, relayTo, urlOf, WRITTEN_AT } from "./contents.mjs";
import { DUMPS } from "./dumps.mjs";
import { surface } from "./surface.mjs";

const read = (path) => readFileSync(join(import.meta.dirname, path), "utf8");
const STORED = readdirSync(join(import.meta.dirname, "stores"))
  .filter((name) => name.endsWith(".dump"))
  .map((name) => name.split(/[-.]/, 2));

test("the public surface is as it is recorded", () => {
  const [recorded, present] = [new Set(read("surface.txt").trim().split("\n")), new Set(surface())];
  const without = (lines, others) => [...lines].filter((line) => !others.has(line));
  expect(without(recorded, present), "Gone or changed. Record a change only if every old use still works").toEqual([]);
  expect(without(present, recorded), 'New. If it is to be kept for good, run "npm run record"').toEqual([]);
});

test.for(STORED)(
  "a %s store of format %s opens whole, and its work goes on",
  async ([kind, version], { store, newStore, folder, skip }) => {
    if (kind === "mysql" && process.env.MYSQL_BIN) skip("The tables are as MariaDB writes them.");
    await newStore(kind);
    const address = inject("urls")[kind] ?? join(folder, "old.db");
    const table = kind === "postgres" ? `format_${version}.orders` : "orders";
    await DUMPS[kind].load(address, read(`stores/${kind}-${version}.dump`));
    store.freeze(new Date(WRITTEN_AT).toISOString());
    const client = await store.connect(connectOptions(store.clock), urlOf(kind, address, version));
    const { latest } = await client.engine.backend.schemaVersion();
    expect(STORED, 'A new format needs "npm run record"').toContainEqual([kind, String(latest)]);
    expect(await readAll(client, table)).toMatchObject(JSON.parse(read(`stores/${kind}-${version}.json`)));

    expect((await client.enqueue("kinds", 0, { dedup: { key: "once" } })).outcome).toBe("duplicate");
    expect((await client.publish("placed", { n: 1 })).jobs).toMatchObject([{ queue: "mail" }]);
    expect(await relayTo(client, { wasSent: true })).toBeUndefined();
    store.advance(4 * 3_600_000);
    const next = async (queue) => {
      await client.queues.sweep(queue);
      return take(client, queue, { wait: "20s" });
    };
    for (const [queue, payloads] of [
      ...[1, 2, 3].map((payload) => ["line", [payload]]),
      ["kinds", [Buffer.of(0, 255), { a: 1 }]],
      ["secret", ["under a key"]],
      ["parts", [2]],
      ["whole", [0]],
      ["relayed", ["once"]],
      ["ticks", [1]],
      ["orders", [2, 4].map((n) => ({ n, card: "4111" }))],
    ])
      expect(await next(queue), queue).toEqual(payloads);
    const [{ id }] = (await client.jobs.list("steps")).jobs;
    client.work("steps", (job) => job.step("draw", () => "drawn again"));
    expect(await client.jobs.wait(id)).toBe(7);

    if (!client.hasTransactions) return;
    await client.transaction((tx) => tx.query(`update ${table} set status = 'paid'`));
    expect((await (await trackChanges(client)).history(table, 1)).map(({ to }) => to)).toEqual(["new", "paid"]);
  },
);
