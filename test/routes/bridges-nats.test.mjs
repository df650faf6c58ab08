import { MsgHdrsImpl } from "@nats-io/transport-node";
import { nats } from "../../dist/bridges/nats.js";
import { AWKWARD, contentOf, drain, message, NEVER, outcomesOf, takeAll, test } from "../support/bridges.mjs";
import { errorOf, expect, payloads, range } from "../support/test.mjs";

test("bodies, headers and order keys come back intact, in the order of the calls", async ({ natsServer, open }) => {
  const { url, manager } = await natsServer({ stream: { allow_rollup_hdrs: true } });
  const sink = await open.sink(nats, `${url}/orders.new?stream=ORDERS`);
  await Promise.all(AWKWARD.map((one, at) => sink.send({ ...one, id: `${at}` })));
  const taken = await drain(await open.source(nats, `${url}/orders.>`), AWKWARD.length);
  expect(taken.map(contentOf)).toEqual(AWKWARD.map(contentOf));
  const [consumer] = await manager.consumers.list("ORDERS").next();
  expect(consumer).toMatchObject({ name: expect.stringMatching(/^aftercommit-orders__-/), num_ack_pending: 0 });
});

test("plain messages look ordinary to other clients, in both directions", async ({ natsServer, open }) => {
  const { url, manager, jetstream } = await natsServer();
  const headers = { colour: "red", "aftercommit-hops": "1" };
  await (await open.sink(nats, `${url}/orders.out`)).send(message({ a: 1 }, { headers, id: "7" }));
  const stored = await manager.streams.getMessage("ORDERS", { seq: 1 });
  expect([stored.string(), stored.header.toRecord()]).toEqual([
    '{"a":1}',
    { colour: ["red"], "aftercommit-hops": ["1"], "Nats-Msg-Id": ["7@orders.out"] },
  ]);

  const publish = (data, record) => jetstream.publish("orders.in", data, { headers: MsgHdrsImpl.fromRecord(record) });
  await publish("[1]", { tag: ["a", "b"], "Nats-Msg-Id": ["x"] });
  await publish("[1]", { "Content-Type": ["application/octet-stream"] });
  await publish("hello", { "aftercommit.extras": ['{"headers":7}'] });
  await publish("odd", { "bad name": ["1"] });
  expect((await drain(await open.source(nats, `${url}/orders.in`), 4)).map(contentOf)).toEqual(
    [
      message([1], { jsonText: "[1]", headers: { tag: "a, b" } }),
      message(Buffer.from("[1]"), { headers: { "Content-Type": "application/octet-stream" } }),
      message("hello", { headers: { "aftercommit.extras": '{"headers":7}' } }),
      message("odd"),
    ].map(contentOf),
  );
  expect(open.warnings).toEqual([expect.stringContaining("without its headers")]);
});

test("a repeated id is stored once for each subject", async ({ natsServer, open }) => {
  const { url, manager } = await natsServer();
  for (const subject of ["a", "a", "b"]) {
    const sink = await open.sink(nats, `${url}/orders.${subject}`);
    for (const id of ["1", " odd\n"]) await sink.send(message(1, { id, headers: { "Nats-Msg-Id": "theirs" } }));
  }
  expect((await manager.streams.info("ORDERS")).state.messages).toBe(4);
});

test("what is released or held at closing comes again, with its id", async ({ natsServer, open }) => {
  const { url, manager, jetstream } = await natsServer();
  // No timeout of the server's can give them back within the test.
  await manager.consumers.add("ORDERS", {
    durable_name: "own",
    ack_policy: "explicit",
    ack_wait: 3600e9,
    max_batch: 2,
  });
  for (const at of range(3)) await jetstream.publish("orders.new", `${at}`);
  const source = await open.source(nats, `${url}/orders.new?consumer=own`);
  const first = await takeAll(source, 3);
  await first[0].ack();
  await first[1].release();
  expect((await takeAll(source, 1))[0].id).toBe(first[1].id);
  const waiting = source.take(1, NEVER);
  await source.close();
  expect(await waiting).toEqual([]);
  expect((await errorOf(first[2].ack())).message).toMatch(/given back/);
  const again = await drain(await open.source(nats, `${url}/orders.new?consumer=own`), 2);
  expect(again.map(({ id }) => id).sort()).toEqual([first[1].id, first[2].id]);
});

test("a held message is reported as in progress, and an aborted take gives nothing", async ({ natsServer, open }) => {
  const { url, manager, jetstream, connection } = await natsServer();
  await manager.consumers.add("ORDERS", { durable_name: "own", ack_policy: "explicit", ack_wait: 150e6 });
  const signs = [];
  connection.subscribe("$JS.ACK.>", { callback: (_, sign) => signs.push(sign.string()) });
  await jetstream.publish("orders.new", "1");
  const source = await open.source(nats, `${url}/orders.new?consumer=own`);
  await takeAll(source, 1);
  await expect.poll(() => signs.slice(0, 3)).toEqual(["+WPI", "+WPI", "+WPI"]);

  const [idle, controller] = [await open.source(nats, `${url}/orders.none`), new AbortController()];
  const waiting = idle.take(1, controller.signal);
  controller.abort();
  await jetstream.publish("orders.none", "2");
  expect(await waiting).toEqual([]);
});

test("only what can never be stored is permanent", async ({ natsServer, open }) => {
  const { url, manager, connection } = await natsServer({ stream: { max_msgs: 1, discard: "new" } });
  await manager.streams.add({ name: "SMALL", subjects: ["small"], max_msg_size: 100 });
  connection.subscribe("chatty", { callback: (_, request) => request.respond("{}") });
  await connection.flush();
  const outcomes = async (path, ...messages) => outcomesOf(await open.sink(nats, `${url}/${path}`), messages);
  const [huge, wordy] = [message("x".repeat(2 ** 20 + 1)), message(1, { headers: { a: "x".repeat(70_000) } })];
  expect(await outcomes("orders.a", huge, wordy, message(1), message(2))).toEqual([
    "permanent",
    "permanent",
    "sent",
    "later",
  ]);
  expect(await outcomes("small", message("x".repeat(200)))).toEqual(["permanent"]);
  for (const path of ["nowhere", "chatty", "small?stream=ORDERS"])
    expect(await outcomes(path, message(1)), path).toEqual(["later"]);

  await manager.consumers.add("SMALL", { durable_name: "lax", ack_policy: "all" });
  expect((await errorOf(open.source(nats, `${url}/small?consumer=lax`))).message).toMatch(/explicit acks/);
  expect((await errorOf(open.source(nats, `${url}/nowhere`))).message).toMatch(/no stream/);
});

test("both sides outlast a restart, and a stream that is made again gives new ids", async ({ natsServer, open }) => {
  const server = await natsServer();
  const url = `${server.url}/orders.new`;
  const [sink, source] = [await open.sink(nats, url), await open.source(nats, url)];
  await sink.send(message("before"));
  const [before] = await drain(source, 1);
  await server.stop();
  await server.start();
  const { manager } = await server.connect();
  await expect.poll(() => open.news).toEqual(range(2).map(() => expect.stringContaining("is back")));
  expect(open.warnings).toEqual(range(2).map(() => expect.stringContaining("is lost")));

  const waiting = errorOf(takeAll(source, Infinity));
  await expect.poll(async () => (await manager.consumers.list("ORDERS").next())[0].num_waiting).toBe(1);
  await manager.streams.delete("ORDERS");
  await waiting;
  await manager.streams.add({ name: "ORDERS", subjects: ["orders.>"] });
  await sink.send(message("after"));
  const after = await drain(source, 1);
  expect(payloads(after)).toEqual(["after"]);
  expect(after[0].id).not.toBe(before.id);
});

test("it logs in with a password or a token, and shows neither", async ({ natsServer, open }) => {
  for (const [settings, login] of [
    [{ user: "ann", pass: "s3cret/@" }, "ann:s3cret%2F%40"],
    [{ auth: "s3cret" }, "s3cret"],
  ]) {
    const { port } = await natsServer(settings);
    await (await open.sink(nats, `nats://${login}@127.0.0.1:${port}/orders.new`)).send(message(1));
    const error = await errorOf(open.sink(nats, `nats://${login}x@127.0.0.1:${port}/orders.new`));
    expect(error.message).toMatch(/Authorization/);
    expect(error.stack).not.toContain("s3cret");
    expect((await errorOf(open.sink(nats, `natss://${login}@127.0.0.1:${port}/orders.new`))).message).toMatch(/tls/);
  }
});
