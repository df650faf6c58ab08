import { inject } from "vitest";
import { errorOf, expect, NO_JOBS, range, take, test, untilStats } from "../support/test.mjs";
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

/** A driver's own connection, in the shape of the libraries. */
async function Driver(store) {
  const { handle, query } = await store.driver();
  const transaction = async (_, run) => {
    await query("begin");
    try {
      await run(handle);
    } finally {
      await query("rollback");
    }
  };
  return { transaction, adapt: (tx) => tx };
}

// Prisma now and then sends a statement that it has accepted behind its own ROLLBACK, and hides the connection.
const guarded = [...libraries.filter(([name]) => name !== "Prisma"), ["the driver", Driver]];

test.for(inject("store") === "sqlite" ? [] : guarded)(
  "a rollback of %s that overtakes a call leaves no job",
  async ([, open], { client, store }) => {
    await store.effects();
    const { transaction, adapt } = await open(store);
    await client.subscribe("t", "q");
    const parent = await client.enqueue("parent", 0);
    const calls = [
      (tx) => client.enqueue("q", 1, { tx }),
      (tx) => client.enqueue("q", 2, { tx, dedup: { key: "k" }, orderKey: "k" }),
      (tx) => client.enqueue("q", 3, { tx, after: [parent.id] }),
      (tx) => client.publish("t", 4, { tx }),
    ];
    // The rollback comes before the call's first statement, or between any two.
    for (const statements of range(5)) {
      for (const call of calls) {
        let enqueued;
        const failing = async (handle) => {
          enqueued = Promise.allSettled([call(adapt(handle))]);
          for (const _ of range(statements)) await adapt(handle).query("select 1 as one", []);
          throw new Error("undo");
        };
        expect((await errorOf(transaction(`${statements}.${calls.indexOf(call)}`, failing))).message).toBe("undo");
        await enqueued;
        expect(await client.stats("q"), `${call} after ${statements}`).toEqual(NO_JOBS);
      }
    }
  },
);

test.for(inject("store") === "sqlite" ? [] : libraries)(
  "calls that overlap in a transaction of %s all commit",
  async ([, open], { client, store }) => {
    await store.effects();
    const { transaction, adapt } = await open(store);
    await client.subscribe("t", "q");
    await transaction("kept", (handle) => {
      const tx = adapt(handle);
      return Promise.all([
        tx.query("select 1 as one", []),
        client.publish("t", 0, { tx }),
        client.publish("t", 1, { tx }),
      ]);
    });
    expect((await take(client, "q")).sort()).toEqual([0, 1]);
  },
);
