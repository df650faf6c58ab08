import { execFileSync } from "node:child_process";
import { withContext } from "aftercommit";
import { trackChanges } from "aftercommit/changes";
import { createConnection } from "mysql2/promise";
import * as orms from "../adapters/orms.mjs";
import { brief, ORDERS, test } from "../support/changes.mjs";
import { errorOf, expect, next, range } from "../support/test.mjs";

test("every way to write a row is recorded with its key, in its transaction", async ({ db, store }) => {
  await db.run(
    ORDERS,
    "create table {items} (id integer primary key, order_id integer, foreign key (order_id) references {orders} (id) on delete cascade)",
  );
  const changes = await db.track({ orders: { columns: ["status"] }, items: {} });
  const history = async (key, table = "orders") => brief(await changes.history(db.name(table), key));
  const onConflict = store.isMysql ? "on duplicate key update" : "on conflict (id) do update set";
  await db.run(
    "insert into {orders} (id, status) values (1, 'open'), (2, 'open'), (3, null)",
    "update {orders} set status = 'paid' where status = 'open'",
    "update {orders} set status = status, note = 'not tracked'",
    `insert into {orders} (id, status) values (2, 'sent'), (4, 'new') ${onConflict} status = 'sent'`,
    ...["begin", "update {orders} set status = 'undone'", "delete from {orders}", "rollback"],
    "update {orders} set id = 5 where id = 4",
    "insert into {items} values (10, 1)",
    "delete from {orders} where id = 1",
  );
  const start = [
    ["create", "status", null, "open"],
    ["update", "status", "open", "paid"],
  ];
  expect(await history(1)).toEqual([...start, ["delete", "status", "paid", null]]);
  expect(await history("2")).toEqual([...start, ["update", "status", "paid", "sent"]]);
  expect(await history(3n)).toEqual([["create", undefined, null, null]]);
  expect([await history(4), await history(5)]).toEqual([
    [
      ["create", "status", null, "new"],
      ["delete", "status", "new", null],
    ],
    [["create", "status", null, "new"]],
  ]);
  expect((await history(10, "items")).map(([operation]) => operation)).toEqual(
    store.isMysql ? ["create"] : ["create", "delete"],
  );
  expect(store.warnings()).toEqual(store.isMysql ? expect.stringContaining("items (order_id)") : "");

  const [[one], [two, later]] = await Promise.all([1, 2].map((key) => changes.history(db.name("orders"), key)));
  expect(one).toMatchObject({ table: db.name("orders"), key: 1, user: undefined, tenant: undefined, toType: "text" });
  expect(Math.abs(one.at - Date.now())).toBeLessThan(60_000);
  if (store.isPostgres)
    expect([one.transaction === two.transaction, one.transaction === later.transaction]).toEqual([true, false]);
});

test("values keep their types, whatever the writer's session is set to", async ({ db, store }) => {
  const TEXT = '\' " \\ \n \x1f ,["a", 😀 ';
  const common = [
    ["bigint", "9007199254740993", 9007199254740993n, "integer"],
    ["double precision", "0.30000000000000004", 0.30000000000000004, "float"],
    ["varchar(50)", "?", TEXT, "text"],
  ];
  const served = [
    ["decimal(30, 2)", "12345678901234567890.10", "12345678901234567890.10", "decimal"],
    ["date", "'2030-01-31'", "2030-01-31", "date"],
  ];
  const own = store.isSqlite
    ? [
        ["blob", "x'00ff'", Buffer.from([0, 255]), "bytes"],
        ["integer", "'word'", "word", "text"],
        ["real", "-9e999", -Infinity, "float"],
        ["text", "'a' || char(0) || 'b'", "a\0b", "text"],
      ]
    : store.isMysql
      ? [
          ...served,
          ["mediumblob", "x'00ff'", Buffer.from([0, 255]), "bytes"],
          ["timestamp(3) null", "'2030-01-31 14:00:00.5'", new Date("2030-01-31T09:00:00.5Z"), "instant"],
          ["datetime", "'2030-01-31 14:00:00'", "2030-01-31T14:00:00", "datetime"],
          ["bit(9)", "257", 257, "integer"],
          ["varchar(9) character set latin1", "'ü'", "ü", "text"],
          ["enum('a', 'b')", "'b'", "b", "text"],
        ]
      : [
          ...served,
          ["bytea", "'\\x00ff'", Buffer.from([0, 255]), "bytes"],
          ["timestamptz", "'2030-01-31 14:00:00.5'", new Date("2030-01-31T09:00:00.5Z"), "instant"],
          ["timestamptz", "'infinity'", "infinity", "instant"],
          ["timestamp", "'2030-01-31 14:00:00'", "2030-01-31T14:00:00", "datetime"],
          ["boolean", "false", false, "boolean"],
          ["json", `'{"a": "\\u0000"}'`, { a: "\0" }, "json"],
          ["json", "'[1e400]'", "[1e400]", "json"],
          ["jsonb", "'[9007199254740993]'", "[9007199254740993]", "json"],
          ["integer[]", "'{1,2}'", [1, 2], "json"],
          ["point", "'(1,2)'", "(1,2)", "text"],
          ["information_schema.cardinal_number", "7", 7, "integer"],
        ];
  const cases = [...common, ...own];
  await db.run(
    `create table {things} (id integer primary key, ${cases.map(([type], at) => `c${at} ${type}`)})${store.isMysql ? " character set utf8mb4" : ""}`,
  );
  const changes = await db.track({ things: {} });
  await db.run("insert into {things} (id) values (1)", "begin");
  if (store.isMysql) await db.run("set time_zone = '+05:00', sql_mode = 'ANSI_QUOTES'");
  if (store.isPostgres)
    await db.run(
      "set local timezone = 'Asia/Karachi'; set local datestyle = 'German'; set local bytea_output = escape; set local extra_float_digits = 0",
    );
  await db.query(`update {things} set ${cases.map(([, sql], at) => `c${at} = ${sql}`)}`, [TEXT]);
  await db.run("update {things} set c2 = upper(c2)", "commit");
  const entries = await changes.history(db.name("things"), 1, { operation: "update" });
  expect(entries.pop()).toMatchObject({ from: TEXT, to: TEXT.toUpperCase() });
  expect(entries.map(({ to, toType }) => [to, toType])).toEqual(cases.map((one) => one.slice(2)));
});

test("a long value or key never fails the write", async ({ db, store }) => {
  const long = store.isMysql ? "longtext character set utf8mb4" : "text";
  await db.run(
    `create table {pages} (id ${store.isMysql ? "varchar(700) character set utf8mb4" : "text"} primary key, body ${long})`,
  );
  const changes = await db.track({ pages: { publish: "pages" } });
  const [key, megabyte] = ["ü".repeat(700), "é😀\x01".repeat(150_000)];
  await db.query("insert into {pages} values (?, ?), (?, 'other')", [key, megabyte, `${key.slice(1)}x`]);
  expect((await changes.history(db.name("pages"), key)).map(({ to }) => to === megabyte)).toEqual([true]);

  const many = range(40).map((at) => `c${at}`);
  await db.run(`create table {wide} (id integer primary key, ${many.map((name) => `${name} ${long}`)})`);
  await db.track({ wide: {} });
  await db.query("insert into {wide} (id, c0) values (1, ?)", [`${megabyte}a`]);
  await db.query("update {wide} set c0 = ?", [`${megabyte}b`]);
  const [, { to, toType }] = await changes.history(db.name("wide"), 1);
  expect([toType, to.slice(0, 100)]).toEqual(["shortened", megabyte.slice(0, 100)]);
  expect(to.slice(-100)).toMatch(
    store.isSqlite ? /… \(1050001 bytes\)$/ : /… \(1050001 bytes, SHA-256 [0-9a-f]{64}\)$/,
  );
});

test("composite keys and odd names stay text", async ({ db, store, client }) => {
  // MySQL 8 itself refuses a trigger in which one name has a backtick and a letter outside ASCII.
  const [table, column] = [`o'r"d\`e$$r?s; --`, `a.b'"\`\\ $1 ${store.isMysql ? "" : "é"}.`];
  const quote = (name) => (store.isMysql ? `\`${name.replaceAll("`", "``")}\`` : `"${name.replaceAll('"', '""')}"`);
  const raw = (sql) => (store.isSqlite ? db.handle.exec(sql) : db.handle.query(sql));
  const target = (store.isPostgres ? `${store.schema}.` : "") + quote(table);
  const bytes = store.isPostgres ? ["bytea", "'\\x01ff'"] : ["varbinary(9)", "x'01ff'"];
  await raw(
    `create table ${target} (a varchar(9), b varchar(9), c ${bytes[0]}, d date, ${quote(column)} integer, primary key (b, a, c, d))`,
  );
  const changes = await trackChanges(client, {
    [db.name(table)]: { name: [column], invalidate: { tags: [{ field: column, prefix: "'\\" }] } },
  });
  await raw(
    `insert into ${target} values ('y,z', 'x', ${bytes[1]}, '2030-01-31', 1), ('z', 'x,y', ${bytes[1]}, '2030-01-31', 2)`,
  );
  const key = { b: "x", a: "y,z", c: Buffer.from([1, 255]), d: "2030-01-31" };
  expect(await changes.history(db.name(table), key)).toMatchObject([{ key, column, to: 1, name: "1" }]);
  const other = ["x,y", "z", key.c, store.isSqlite ? key.d : new Date(2030, 0, 31)];
  expect(await changes.history(db.name(table), other, { column })).toMatchObject([{ to: 2 }]);
  expect(await changes.asOf(db.name(table), key, await db.moment())).toEqual({ ...key, [column]: 1 });
  expect((await errorOf(changes.history(db.name(table), "x"))).message).toContain("is b, a, c, d");
});

test("the user and tenant are those of the transaction, and of no other", async ({ db, store, client }) => {
  await db.run(ORDERS, "insert into {orders} (id, total) values (1, 0)");
  await store.effects();
  const changes = await db.track({ orders: {} });
  const raise = store.sql("update {orders} set total = total + 1");
  const ann = { user: "a'nn 😀", tenant: "acme" };
  await withContext(ann, () => client.transaction((tx) => tx.query(raise).then(() => client.enqueue("q", 1, { tx }))));
  await client.transaction((tx) => tx.query(raise));
  await errorOf(withContext(ann, () => client.transaction((tx) => tx.query(raise).then(() => tx.query("nonsense")))));
  await db.run(raise);
  client.work("q", (job) =>
    job.transaction(async (tx) => {
      await withContext({ user: "inner" }, () => changes.attribute(tx, () => tx.query(raise)));
      await tx.query(raise);
    }),
  );
  await next(client, "done");

  await db.run("begin");
  await withContext({ user: "bob" }, () => changes.attribute(db.handle, () => db.query(raise)));
  await errorOf(() =>
    withContext({ user: "cy" }, () => changes.attribute(db.handle, () => Promise.reject(new Error("no")))),
  );
  await db.run(raise, "commit");
  const expected = [ann.user, undefined, undefined, "inner", ann.user, "bob", undefined];
  for (const [name, connect] of Object.entries(orms)) {
    if (name === "Sequelize" && store.isSqlite) continue;
    const { transaction, adapt } = await connect(store);
    const write = (tx) => tx.query(store.isMysql ? raise : `${raise} returning id`, []);
    await transaction(name, (handle) => {
      const tx = adapt(handle);
      return withContext({ user: name }, () => changes.attribute(tx, () => write(tx)));
    });
    expected.push(name);
  }
  const entries = await changes.history(db.name("orders"), 1);
  expect(entries.map(({ user }) => user)).toEqual(expected);
  expect(entries.slice(0, 4).map(({ tenant }) => tenant)).toEqual(["acme", undefined, undefined, "acme"]);
});

test("declaring again updates the triggers, and untrack removes them", async ({ db, store }) => {
  await db.run(ORDERS, "insert into {orders} values (1, 'open', 1, null)");
  const clients = await Promise.all(range(3).map(() => store.connect()));
  const [changes] = await Promise.all(clients.map((client) => db.track({ orders: { columns: ["status"] } }, client)));
  // An unchanged declaration does not wait for the table.
  await db.run("begin", "update {orders} set status = 'paid', total = 2");
  await db.track({ orders: { columns: ["status"] } });
  await db.run("commit");
  await db.track({ orders: { columns: ["total"] } });
  await db.run("update {orders} set status = 'sent', total = 3");
  await changes.untrack(db.name("orders"));
  await db.run("update {orders} set total = 4");
  expect(await changes.tables()).toEqual([]);
  expect(brief(await changes.history(db.name("orders"), 1))).toEqual([
    ["update", "status", "open", "paid"],
    ["update", "total", 2, 3],
  ]);
  expect(await changes.history(db.name("orders"), 1, { column: "status" })).toHaveLength(1);

  await db.track({ orders: { columns: ["total"] } });
  await db.run(`alter table {orders} rename to ${store.isMysql ? "{old_orders}" : "old_orders"}`, ORDERS);
  await db.track({ orders: { columns: ["total"] } });
  await db.run("insert into {orders} (id, total) values (2, 1)", "insert into {old_orders} (id, total) values (2, 9)");
  expect(brief(await changes.history(db.name("orders"), 2))).toEqual([["create", "total", null, 1]]);
});

test("another program's writes go on: with its own ids, rights, SQLite and migrations", async ({ db, store }) => {
  const id = store.isPostgres ? "serial" : store.isMysql ? "integer auto_increment" : "integer";
  await db.run(
    "create table {shops} (id integer primary key, name text)",
    `create table {orders} (id ${id} primary key, status text, total integer, note text, shop integer)`,
  );
  const changes = await db.track({
    orders: {
      publish: "orders",
      foreignKeys: { shop: db.name("shops") },
      name: ["shop.name"],
      invalidate: { tags: ["orders"] },
    },
  });
  await db.run(
    "insert into {orders} (status) values ('a')",
    ...range(3).map((at) => `update {orders} set total = ${at}`),
  );
  if (store.isSqlite) {
    const program = `import sqlite3, sys; db = sqlite3.connect(sys.argv[1]); db.execute("pragma trusted_schema = off")
cursor = db.execute("insert or fail into orders (status) values ('b')"); db.commit(); print(cursor.lastrowid, cursor.rowcount)`;
    expect(String(execFileSync("python3", ["-c", program, store.path]))).toBe("2 1\n");
    expect((await errorOf(db.run("alter table orders drop column note"))).message).toContain("aftercommit_change_");
  } else if (store.isMysql) {
    await db.run(`create user ${store.schema}`, `grant insert on {orders} to ${store.schema}`);
    const limited = await createConnection(store.url.replace("root@", `${store.schema}@`));
    store.onClose(() => limited.destroy());
    expect((await limited.query("insert into orders (status) values ('b')"))[0]).toMatchObject({
      insertId: 2,
      affectedRows: 1,
    });
    await db.run("alter table {orders} drop column note, modify total text", "drop table {shops}");
  } else {
    await db.run(
      `create role ${store.schema}; grant usage on schema ${store.schema} to ${store.schema}; grant insert on {orders} to ${store.schema}`,
    );
    await db.run(`begin; set local role ${store.schema}; insert into {orders} (id, status) values (2, 'b'); commit`);
    await db.run("alter table {orders} drop column note, alter total type text", "drop table {shops}");
  }
  await db.run("update {orders} set status = 'c', total = 'many' where id = 2");
  expect(brief(await changes.history(db.name("orders"), 2))).toEqual([
    ["create", "status", null, "b"],
    ["update", "status", "b", "c"],
    ["update", "total", null, "many"],
  ]);
});

test("a declaration that does not fit is refused with the nearest name, and installs nothing", async ({
  db,
  store,
  client,
}) => {
  await db.run(ORDERS, "create table {log} (line text, log_id integer)");
  const refusals = [
    [{ ordres: {} }, `Did you mean "${db.name("orders")}"?`],
    [{ orders: { columns: ["staus"] } }, 'has no column "staus". Did you mean "status"?'],
    [{ orders: { mask: ["nte"] } }, 'Did you mean "note"?'],
    [{ orders: { labels: { totl: "Sum" } } }, 'Did you mean "total"?'],
    [{ orders: { colums: [] } }, 'Did you mean "columns"?'],
    [{ orders: { columns: "status" } }, "must be an array"],
    [
      { orders: {}, log: {} },
      'has no primary key. Add one, or name the columns that tell its rows apart, as in key: ["log_id"]',
    ],
    [{ orders: { name: ["total.name"] } }, "total is no foreign key"],
    [{ orders: { mask: ["note"], name: ["note"] } }, "which is masked or left out"],
    [
      { log: { key: ["log_id"], parent: "log_id", foreignKeys: { log_id: db.name("orders") } } },
      "Declare that one in the same call",
    ],
    [{ aftercommit_change: {} }, "has no table"],
  ];
  for (const [tables, message] of refusals) expect((await errorOf(db.track(tables))).message).toContain(message);
  const changes = await trackChanges(client);
  expect(await changes.tables()).toEqual([]);
  await db.track({ log: { key: ["log_id"] } });
  expect(await errorOf(changes.history(db.name("logs"), 1))).toMatchObject({
    code: "NOT_TRACKED",
    message: expect.stringContaining("Did you mean"),
  });
  if (!store.isSqlite) expect((await errorOf(changes.history(db.name("log"), "1 or 1"))).field).toBe("key");
  if (!store.isMysql) return;
  await db.run("create table {plain} (id integer primary key) engine = MyISAM");
  expect((await errorOf(db.track({ plain: {} }))).message).toContain("Convert it to InnoDB");
});

test("a bulk update that waits for a row holds up no other tracked write", async ({ db, store, skip }) => {
  skip(store.isSqlite);
  await db.run(ORDERS, "insert into {orders} (id, total) values (1, 0), (2, 0), (3, 0)");
  const changes = await db.track({ orders: { publish: "changed", invalidate: { tags: ["orders"] } } });
  await db.run("begin", "update {orders} set total = 1 where id = 2");
  const bulk = (await store.driver()).query("update {orders} set total = total + 10 where id in (1, 2)");
  await store.untilLockWait();
  await db.run("update {orders} set total = 1 where id = 3", "commit");
  await bulk;
  expect(brief(await changes.history(db.name("orders"), 2)).map((entry) => entry[3])).toEqual([1, 11]);
});

const CUSTOMERS = [
  "create table {customers} (id integer primary key, name text, iban text)",
  "create table {orders} (id integer primary key, status text, junk text, customer_id integer, foreign key (customer_id) references {customers} (id))",
  "insert into {customers} values (1, 'Ann', 'DE1')",
  "insert into {orders} values (1, 'open', null, 1)",
];

test("calls of attribute that overlap leave no user behind", async ({ db }) => {
  await db.run(...CUSTOMERS);
  const changes = await db.track({ orders: {} });
  const write = (status) =>
    changes.attribute(db.handle, async () => db.query(`update {orders} set status = '${status}'`));
  await db.run("begin");
  await withContext({ user: "ann" }, () => Promise.all([write("a"), write("b")]));
  await db.run("update {orders} set status = 'c'", "commit", "update {orders} set status = 'd'");
  const users = (await changes.history(db.name("orders"), 1)).map(({ user }) => user);
  expect(users).toEqual(["ann", "ann", undefined, undefined]);
});

test("a mask holds against later declarations, foreign keys and earlier changes", async ({ db }) => {
  await db.run(...CUSTOMERS);
  await db.track({ customers: {} });
  await db.run("update {customers} set iban = 'DE2'");
  const changes = await db.track({ customers: { mask: ["iban"] } });
  expect(brief(await changes.history(db.name("customers"), 1))).toEqual([["update", "iban", "***", "***"]]);
  for (const orders of [{ name: ["customer_id.iban"] }, { mask: ["customer_id"], name: ["customer_id.id"] }]) {
    expect((await errorOf(db.track({ orders }))).message).toContain("masked or left out");
  }
});

test("a declaration that lifts a mask or an exclusion says so", async ({ db, store }) => {
  await db.run(...CUSTOMERS);
  await db.track({ customers: { mask: ["iban"] } });
  await db.track({ customers: { exclude: ["iban"] } });
  expect(store.warnings()).not.toContain("no longer");
  await db.track({ customers: { publish: "customer.changed" } });
  expect(store.warnings()).toContain("no longer masks or excludes iban,");
});

test("a write waits for no row that it only points to, and names outlast a dropped column", async ({
  db,
  store,
  skip,
}) => {
  skip(store.isSqlite);
  await db.run(...CUSTOMERS);
  const changes = await db.track({ customers: { name: ["name"] }, orders: {} });
  const other = await store.driver();
  await db.run("begin", "update {customers} set iban = 'DE2'");
  await other.query("update {orders} set status = 'paid'");
  await db.run("commit", "alter table {orders} drop column junk", "update {orders} set customer_id = null");
  expect(await changes.history(db.name("orders"), 1)).toMatchObject([{ to: "paid" }, { fromName: "Ann", to: null }]);
});

test("on PostgreSQL a partition takes no trigger from its parent, and a new declaration waits its turn", async ({
  db,
  store,
  skip,
}) => {
  skip(!store.isPostgres);
  await db.run(
    "create table {e} (id integer, at timestamptz, n integer, primary key (id, at)) partition by list (id)",
    ...[1, 2].map((id) => `create table {e${id}} partition of {e} for values in (${id})`),
  );
  await db.track({ e: {} });
  const changes = await db.track({ e1: {} });
  await db.run("insert into {e} values (2, '2030-01-01 01:00:00.000123+01', 1)", "begin", "select * from {e}");
  const declaring = db.track({ e: { label: "E", mask: ["n"] } });
  await store.untilLockWait();
  await db.run("update {e} set n = 2", "commit");
  await declaring;
  const entries = await changes.history(db.name("e"), [2, "2030-01-01 01:00:00.000123+01"]);
  expect(entries.map(({ operation }) => operation)).toEqual(["create", "update"]);
  expect(await changes.history(db.name("e"), entries[0].key)).toEqual(entries);
});
