import { inject } from "vitest";
import { errorOf, expect, take, test, untilStats } from "../support/test.mjs";
import * as orms from "./orms.mjs";

// It holds what each library would take for a placeholder.
const TEXT = "? $1 $$ :name \\? ' \" 😀";
const libraries = Object.entries(orms).filter(([name]) => name !== "Sequelize" || inject("store") !== "sqlite");

test.for(libraries)(
  "a job commits and rolls back with a transaction of %s",
  async ([name, open], { client, store }) => {
    const effects = await store.effects();
    const { root, transaction, adapt, isSynchronous } = await open(store);
    const enqueue = (handle, payload, options) =>
      client[isSynchronous ? "enqueueSync" : "enqueue"]("q", payload, { tx: adapt(handle), ...options });
    const undo = () => {
      throw new Error("undo");
    };

    let finished;
    const options = { tenant: TEXT, headers: { [TEXT]: TEXT }, priority: 3, expiresIn: "1h" };
    const { id } = await transaction("kept", (handle) => {
      finished = handle;
      return enqueue(handle, { TEXT }, options);
    });
    const rolledBack = transaction("undone", (handle) =>
      isSynchronous ? undo(enqueue(handle, 2)) : enqueue(handle, 2).then(undo),
    );
    expect((await errorOf(rolledBack)).message).toBe("undo");

    expect((await errorOf(() => adapt(root))).code).toBe("INVALID_TRANSACTION");
    const unwrapped = await transaction("unwrapped", (handle) => ({
      error: errorOf(client.enqueue("q", 3, { tx: handle })),
    }));
    expect((await unwrapped.error).message).toContain(`from${name}()`);
    await errorOf(() => enqueue(finished, 4));

    expect(await effects.all()).toEqual(["kept", "unwrapped"]);
    await untilStats(client, "q", { ready: 1 });
    expect(await client.jobs.get(id)).toMatchObject({
      payload: { TEXT },
      tenant: TEXT,
      headers: options.headers,
      priority: 3,
    });
  },
);

test.for(libraries)("order keys and dedup work through a transaction of %s", async ([, open], { client, store }) => {
  await store.effects();
  const { transaction, adapt, isSynchronous } = await open(store);
  const outcomes = [];
  for (const [payload, mode] of ["ignore", "ignore", "replace", undefined].entries()) {
    const options = {
      orderKey: TEXT,
      cost: 2,
      dedup: mode && { key: TEXT, mode, window: mode === "ignore" ? "1h" : undefined },
    };
    const enqueue = (handle) =>
      client[isSynchronous ? "enqueueSync" : "enqueue"]("q", payload, { ...options, tx: adapt(handle) });
    outcomes.push((await transaction("kept", enqueue)).outcome);
  }
  expect(outcomes).toEqual(["created", "duplicate", "replaced", "created"]);
  expect([await take(client, "q"), await take(client, "q")]).toEqual([[2], [3]]);
});

test.for(libraries)("topics and parents work through a transaction of %s", async ([, open], { client, store }) => {
  await store.effects();
  const { transaction, adapt, isSynchronous } = await open(store);
  await client.subscribe(TEXT, "first");
  const earlier = await client.enqueue("first", "earlier");
  await transaction("kept", (handle) => {
    const tx = adapt(handle);
    const child = ({ jobs }) => ["second", "child", { tx, after: [earlier.id, jobs[0].id] }];
    if (isSynchronous) return client.enqueueSync(...child(client.publishSync(TEXT, "published", { tx })));
    return client.publish(TEXT, "published", { tx }).then((result) => client.enqueue(...child(result)));
  });
  expect([await take(client, "second"), await take(client, "first"), await take(client, "second")]).toEqual([
    [],
    ["earlier", "published"],
    ["child"],
  ]);
});

// On SQLite and MySQL a failed statement undoes only itself.
test.for(["sqlite", "mysql"].includes(inject("store")) ? [] : libraries)(
  "a failed transaction of %s is refused as such",
  async ([, open], { client, store }) => {
    await store.effects();
    const { transaction, adapt } = await open(store);
    const failing = transaction("undone", async (handle) => {
      await errorOf(() => adapt(handle).query("select 1 / 0", []));
      await client.enqueue("q", 1, { tx: adapt(handle) });
    });
    expect((await errorOf(failing)).code).toBe("TRANSACTION_ABORTED");
  },
);
