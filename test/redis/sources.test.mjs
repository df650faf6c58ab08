import { redisStore } from "aftercommit/store/redis";
import { Redis } from "ioredis";
import { test } from "../support/cli.mjs";
import { errorOf, expect, take } from "../support/test.mjs";

test("a URL, options and a client reach the same jobs, and the client is left as it was", async ({ newStore }) => {
  const store = await newStore.onOwnServer("redis", { requirepass: "p@ss/word" });
  const options = { host: "127.0.0.1", port: store.server.port, password: "p@ss/word", db: 3 };
  const own = new Redis({ ...options, keyPrefix: "app:" });
  store.onClose(() => own.disconnect());
  const url = `redis://:p%40ss%2Fword@127.0.0.1:${options.port}/3`;
  const sources = [
    `${url}?prefix=app:q:`,
    redisStore(options, { prefix: "app:q:" }),
    redisStore(own, { prefix: "q:" }),
  ];
  for (const [payload, source] of sources.entries()) {
    const client = await store.connect({}, source);
    await client.enqueue("q", payload);
    await client.close();
  }
  expect(await take(await store.connect({}, sources[0]), "q")).toEqual([0, 1, 2]);
  expect([await own.dbsize(), await store.server.call("dbsize")]).toEqual([(await own.keys("app:q:*")).length, 0]);

  for (const [wrong, cause] of [
    [url.replace("word", "ward"), "WRONGPASS"],
    [store.serverUrl, "NOAUTH"],
    [url.replace(/3$/, "99"), "out of range"],
  ]) {
    expect(await errorOf(store.connect({}, wrong))).toMatchObject({
      code: "STORE_UNAVAILABLE",
      message: expect.stringContaining(cause),
    });
  }
});

test.for([
  [["redis:///0"], "must name a host"],
  [["redis://127.0.0.1/shop"], "only a database number"],
  [["redis://127.0.0.1?prefx=a"], 'Did you mean "prefix"?'],
  [["redis://127.0.0.1?prefix={a}"], "prefix must be"],
  [["redis://127.0.0.1?nodes=a"], "nodes must be addresses"],
  [["http://127.0.0.1"], 'must start with "redis://"'],
  [[6379], "a URL, or ioredis's options or client"],
  [[{}, { schema: "s" }], 'no option "schema"'],
])("redisStore(...%j) is refused", async ([args, message]) => {
  expect((await errorOf(() => redisStore(...args))).message).toContain(message);
});

test("every use of a transaction points to the relay, and writes nothing", async ({ client, newStore }) => {
  const sql = await (await newStore("sqlite")).connect();
  const { id } = await client.enqueue("parent", 1);
  const failed = new Promise((resolve) =>
    client.work("parent", (job) => errorOf(job.transaction(() => {})).then(resolve)),
  );
  const errors = await sql.transaction((tx) =>
    Promise.all(
      [
        () => client.transaction(() => {}),
        () => client.enqueue("q", 1, { tx }),
        () => client.enqueueSync("q", 1, { tx }),
        () => client.enqueue("q", 1, { tx, after: [id] }),
        () => client.publish("t", 1, { tx }),
      ].map(errorOf),
    ),
  );
  for (const error of [...errors, await failed]) {
    expect(error).toMatchObject({ code: "INVALID_TRANSACTION", message: expect.stringContaining("aftercommit relay") });
  }
  expect([client.hasTransactions, sql.hasTransactions, await take(client, "q")]).toEqual([false, true, []]);
});

test("a newer format is used, unless it is marked as breaking", async ({ client: _, store }) => {
  const [{ key, redis }] = await store.keys();
  await redis.hset(key, "version", 1000);
  await (await store.connect()).enqueue("q", 1);
  await redis.hset(key, "lastBreaking", 1000);
  expect((await errorOf(store.connect())).code).toBe("SCHEMA_TOO_NEW");
});

test("ids keep rising if the server's clock goes back, and counters pass 2^31", async ({ client, store }) => {
  await client.enqueue("other", 0);
  const find = async (name) => (await store.keys()).find((one) => one.name === name);
  const { key, redis } = await find("sequence");
  await redis.set(key, "8999999999999998");
  const ids = (
    await client.enqueueMany(
      "q",
      [1, 2, 3].map((payload) => ({ payload })),
    )
  ).map(({ id }) => id);
  expect(ids).toEqual(["899999999999999900", "900000000000000000", "900000000000000100"]);
  const jobs = (await find("jobs")).key;
  await redis.hset(
    jobs,
    ids[0],
    (await redis.hget(jobs, ids[0]))
      .split("\x1f")
      .with(3, 2 ** 31 - 1)
      .join("\x1f"),
  );
  const deliveries = await client.receive("q", { max: 3 });
  await client.ack(deliveries[0].receipt);
  expect([deliveries.map(({ id }) => id), (await client.jobs.get(ids[0])).state]).toEqual([ids, "done"]);
});

test("a user without the right to any channel or dangerous command works by polling", async ({ cli, newStore }) => {
  const store = await newStore.onOwnServer("redis");
  await store.server.call("acl", "setuser", "app", "on", ">pw", `~${store.schema}:*`, "+@all", "-@dangerous");
  const url = store.url.replace("//", "//app:pw@");
  (await store.connect({}, url)).work("q", () => "ran");
  const producer = await store.connect({}, url);
  expect(await producer.jobs.wait((await producer.enqueue("q", 1)).id)).toBe("ran");
  expect(store.warnings()).toContain("Wake-ups are off (NOPERM");
  expect((await cli.json("doctor", "--store", url)).findings).toEqual(
    expect.arrayContaining(
      ["eviction", "durability", "wake-ups"].map((check) => expect.objectContaining({ check, status: "warning" })),
    ),
  );
});
