import { withContext } from "aftercommit";
import { brief, ORDERS, test } from "../support/changes.mjs";
import { errorOf, expect, range } from "../support/test.mjs";

const child = (table, parent, more) =>
  `create table {${table}} (id integer primary key, ${more}, ${parent}_id integer, foreign key (${parent}_id) references {${parent}} (id) on delete cascade)`;

test("history reads with labels, with the names of the time, and with the children's changes", async ({
  db,
  store,
}) => {
  await db.run(
    "create table {country} (id integer primary key, code text)",
    child("customer", "country", "name text"),
    child("purchase", "customer", "number text"),
    child("item", "purchase", "amount integer"),
    child("extra", "item", "color text"),
  );
  const changes = await db.track({
    customer: { name: ["name", "country_id.code"], references: { country_id: ["code"] } },
    purchase: {
      label: { en: "Order", de: "Bestellung", "de-AT": "Auftrag" },
      labels: { customer_id: { en: "Customer", "fr-FR": "Client" } },
      name: ["number", "customer_id.country_id.code"],
    },
    item: { parent: "purchase_id", columns: ["amount", "purchase_id"], references: { purchase_id: [] } },
    extra: { parent: "item_id", columns: ["color"] },
  });
  await db.run(
    "insert into {country} values (1, 'CH'), (2, 'FR')",
    "insert into {customer} values (1, 'Ann', 1), (2, 'Bob', 2)",
    "insert into {purchase} values (1, 'A-1', 1), (2, 'A-2', 1)",
    "update {customer} set name = 'Anna' where id = 1",
    "update {purchase} set customer_id = 2 where id = 1",
    "update {customer} set name = 'Robert' where id = 2",
  );
  const history = (key, options) => changes.history(db.name("purchase"), key, options);
  expect(await history(1, { column: "customer_id" })).toMatchObject([
    { name: "A-1 CH", to: 1, fromName: undefined, toName: "Ann CH", tableLabel: "Order", columnLabel: "Customer" },
    { name: "A-1 FR", from: 1, to: 2, fromName: "Anna CH", toName: "Bob FR" },
  ]);
  expect((await changes.history(db.name("customer"), 1, { column: "country_id" }))[0].toName).toBe("CH");
  const labelsIn = async (locale) =>
    (await withContext({ locale }, () => history(2))).map((one) => `${one.tableLabel}.${one.columnLabel}`);
  expect([await labelsIn("de-CH"), await labelsIn("de_at"), await labelsIn("fr")]).toEqual([
    ["Bestellung.number", "Bestellung.Customer"],
    ["Auftrag.number", "Auftrag.Customer"],
    ["Order.number", "Order.Client"],
  ]);

  const since = (await db.moment()) + 1;
  await db.run(
    "insert into {item} values (1, 5, 1)",
    "insert into {extra} values (1, 'red', 1)",
    "update {item} set purchase_id = 2",
    "update {extra} set color = 'blue'",
  );
  const family = async (key, options) =>
    (await history(key, { since, ...options })).map(
      ({ table, operation, column }) => `${operation} ${table.split(".").at(-1)}.${column}`,
    );
  expect(await family(1)).toEqual([
    "create item.amount",
    "create item.purchase_id",
    "create extra.color",
    "update item.purchase_id",
  ]);
  expect([await family(2), await family(2, { children: false })]).toEqual([
    ["update item.purchase_id", "update extra.color"],
    [],
  ]);
  if (store.isMysql) return;

  await db.run("delete from {customer} where id = 1");
  expect(await family(2, { operation: "delete" })).toEqual(
    expect.arrayContaining(["delete extra.color", "delete item.amount", "delete purchase.number"]),
  );
  expect((await history(2, { operation: "delete", column: "customer_id" }))[0].fromName).toBe("Anna CH");
});

test("sensitive values reach no table of ours", async ({ db, client }) => {
  await db.run("create table {users} (id integer primary key, name text, card text, password text)");
  await client.subscribe("users", "q");
  const changes = await db.track({ users: { mask: ["card"], exclude: ["password"], publish: "users" } });
  await db.run(
    "insert into {users} values (1, 'ann', 'secret 1', 'secret 2')",
    "update {users} set card = 'secret 3'",
    "update {users} set password = 'secret 4'",
  );
  expect(brief(await changes.history(db.name("users"), 1))).toEqual([
    ["create", "name", null, "ann"],
    ["create", "card", null, "***"],
    ["update", "card", "***", "***"],
  ]);
  expect(await changes.asOf(db.name("users"), 1, await db.moment())).toEqual({ id: 1, name: "ann", card: "***" });
  await changes.flush();
  const stored = [
    await db.query("select changed, shown from {queue.change}"),
    await db.query("select payload from {queue.job}"),
  ];
  expect(stored.map((rows) => rows.length)).toEqual([2, 2]);
  expect(JSON.stringify(stored)).not.toContain("secret");
});

test("find filters and pages, in both directions", async ({ db, store, client }) => {
  await db.run(ORDERS);
  const changes = await db.track({ orders: { tenant: "note", columns: ["status", "total"] } });
  await db.run(`insert into {orders} values ${range(250).map((id) => `(${id}, 'open', ${id}, 't${id % 2}')`)}`);
  const moment = await db.moment();
  await withContext({ user: "ann" }, () =>
    client.transaction((tx) => tx.query(store.sql("update {orders} set total = -1 where id < 3"))),
  );
  const all = async (options) => {
    const found = [];
    for (let page = {}; ; ) {
      page = await changes.find({ ...options, cursor: page.cursor });
      found.push(...page.entries.map(({ key, column }) => `${key} ${column}`));
      if (page.cursor === undefined) return found;
      expect(page.entries).toHaveLength(options.limit ?? 100);
    }
  };
  const [oldest, newest] = [await all({ limit: 33 }), await all({ limit: 301, order: "newest" })];
  expect(oldest).toEqual([
    ...range(250).flatMap((id) => [`${id} status`, `${id} total`]),
    "0 total",
    "1 total",
    "2 total",
  ]);
  expect([newest.slice(2, 5), newest.toSorted()]).toEqual([["0 total", "249 status", "249 total"], oldest.toSorted()]);
  expect(await all({ user: "ann", tenant: "t0", limit: 1 })).toEqual(["0 total", "2 total"]);
  expect(await all({ since: new Date(moment + 1) })).toHaveLength(3);
  expect(await all({ until: moment + 1, column: "total", table: db.name("orders") })).toHaveLength(250);
  expect(await all({ table: db.name("orders"), key: 1, column: "total", limit: 1 })).toEqual(["1 total", "1 total"]);
  for (const [options, field] of [
    [{ column: "totl" }, "column"],
    [{ key: 1 }, "table"],
    [{ cursor: "1; drop" }, "cursor"],
    [{ cursor: 1.5 }, "cursor"],
    [{ since: "today" }, "since"],
  ]) {
    expect((await errorOf(changes.find(options))).field).toBe(field);
  }
});

test("a row as of a past time, and no guess where history is missing", async ({ db }) => {
  await db.run(ORDERS, "insert into {orders} values (1, 'old', 1, 'n')");
  const before = await db.moment();
  const changes = await db.track({ orders: { columns: ["status", "total"] } });
  const table = db.name("orders");
  const steps = [
    ["select 1", { status: "old", total: 1 }],
    ["update {orders} set status = null", { status: null, total: 1 }],
    ["update {orders} set total = 2", { status: null, total: 2 }],
    ["delete from {orders}", undefined],
    ["insert into {orders} values (1, 'again', 3, 'n')", { status: "again", total: 3 }],
  ];
  const times = [];
  for (const [sql] of steps) times.push(await db.run(sql).then(db.moment));
  await db.track({ orders: {} });
  expect(await Promise.all(times.map((time) => changes.asOf(table, 1, time)))).toEqual(
    steps.map(([, row]) => row && { id: 1, ...row }),
  );
  expect([await changes.asOf(table, 2, times[0]), (await changes.asOf(table, 1, await db.moment())).note]).toEqual([
    undefined,
    "n",
  ]);
  expect((await errorOf(changes.asOf(table, 1, before))).code).toBe("NOT_TRACKED");
  await changes.prune({ olderThan: 0 });
  expect((await errorOf(changes.asOf(table, 1, times[2]))).message).toContain("is whole only from");
});

test("history outlives its row, until it is pruned or erased", async ({ db, store, client }) => {
  await db.run(ORDERS, child("items", "orders", "amount integer"));
  const changes = await db.track({
    orders: { tenant: "note", columns: ["status"] },
    items: { parent: "orders_id", columns: [] },
  });
  const table = db.name("orders");
  await db.run(
    `insert into {orders} values ${range(1200).map((id) => `(${id}, 'open', 0, 't${Math.min(id, 3)}')`)}`,
    "insert into {items} values (1, 1, 0), (2, 1, 1)",
  );
  await withContext({ user: "ann" }, () =>
    client.transaction((tx) => tx.query(store.sql("delete from {orders} where id = 2"))),
  );
  expect(await changes.history(table, 2)).toHaveLength(2);

  for (const filter of [{}, { table, key: undefined }, { children: true }]) await errorOf(changes.erase(filter));
  expect(await changes.prune({ olderThan: "1h" })).toBe(0);
  expect([
    await changes.erase({ table, key: 0 }),
    await changes.erase({ user: "ann" }),
    await changes.erase({ tenant: "t3" }),
  ]).toEqual([2, 1, 1197]);
  expect((await changes.find()).entries.map(({ key }) => key)).toEqual([1, 2, 2]);
  await db.moment();
  expect([await changes.prune({ olderThan: 0, table }), await changes.prune({ olderThan: 0 })]).toEqual([2, 1]);
  expect(await db.query("select * from {queue.change_link}")).toEqual([]);
});

test("the command line prints a row's history, and the row at a time", async ({ db, cli }) => {
  await db.run("create table {lines} (a integer, b varchar(9), amount bigint, memo text, primary key (a, b))");
  await db.track({
    lines: { label: { en: "Line", de: "Posten" }, labels: { amount: { en: "Amount", de: "Menge" } }, name: ["b"] },
  });
  await db.run("insert into {lines} values (1, 'x', 9007199254740993, '\x1b[2J')");
  const time = new Date(await db.moment()).toISOString();
  await db.run("update {lines} set amount = 2");
  const args = ["history", db.name("lines"), "1", "x"];
  const [text, entries, row, refusal] = await Promise.all([
    cli(...args, "--locale", "de"),
    cli.json(...args, "--column", "amount"),
    cli.json(...args, "--at", time),
    cli("history", db.name("line"), "1"),
  ]);
  expect(text.stdout).toMatch(/update +Posten x +Menge +9007199254740993 +2\n/);
  expect(text.stdout).toContain("\\u001b[2J");
  expect(entries).toMatchObject([
    { operation: "create", key: { a: 1, b: "x" } },
    { from: "9007199254740993", to: 2 },
  ]);
  expect(row).toMatchObject({ a: 1, amount: "9007199254740993" });
  expect([refusal.status > 0, refusal.stderr]).toEqual([
    true,
    expect.stringContaining(`Did you mean "${db.name("lines")}"?`),
  ]);
});

test("a key is found as the database would find it", async ({ db, store }) => {
  const [type, stored, given] = store.isSqlite
    ? ["text collate nocase", "'Ann'", "ann"]
    : ["decimal(6, 2)", "1.5", 1.5];
  await db.run(`create table {t} (id ${type} primary key, n integer)`, `insert into {t} values (${stored}, 1)`);
  const changes = await db.track({ t: {} });
  const before = await db.moment();
  await db.run("update {t} set n = 2");
  expect((await changes.asOf(db.name("t"), given, before)).n).toBe(1);
  expect(await changes.erase({ table: db.name("t"), key: given })).toBe(1);
});
