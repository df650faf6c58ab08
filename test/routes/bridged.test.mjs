// Routes whose ends are other brokers.
import { randomUUID } from "node:crypto";
import { defineQueue } from "aftercommit";
import { openResque } from "aftercommit/resque";
import { inject } from "vitest";
import { arnOf } from "../support/aws.mjs";
import { test } from "../support/bridges.mjs";
import { startProcess } from "../support/processes.mjs";
import { bulk, expect, NO_JOBS, range, untilStats } from "../support/test.mjs";

const QUIET = { debug() {}, info() {}, warn() {}, error() {} };
const resqueUrl = (namespace) => `${inject("urls").redis.replace(/^redis/, "resque")}?queue=q&namespace=${namespace}`;

test("a message passes NATS, SQS, SNS and Resque in a chain of routes, and arrives as it left", async ({
  aws,
  natsServer,
  standIn,
  start,
  newStore,
}) => {
  const [nats, client] = [await natsServer(), await (await newStore("sqlite")).connect()];
  for (const name of ["one", "two"]) await aws.create(name);
  const { TopicArn } = await aws.sns.createTopic({ Name: "topic" });
  await aws.sns.subscribe({
    TopicArn,
    Protocol: "sqs",
    Endpoint: arnOf("two"),
    Attributes: { RawMessageDelivery: "true" },
  });
  const [stream, resque] = [`${nats.url}/orders.all`, `${resqueUrl(randomUUID())}&class=Job`];
  const bus = `eventbridge+http://key:secret@${standIn.host}/default?region=us-east-1`;
  const routes = {
    a: { from: "in", to: [stream] },
    b: { from: stream, to: [aws.urlOf("sqs", "one")] },
    c: { from: aws.urlOf("sqs", "one"), to: [aws.urlOf("sns", "topic")] },
    d: { from: aws.urlOf("sqs", "two"), to: [resque] },
    e: { from: resque, to: ["out", { url: bus, filter: { price: [1.5] } }] },
  };
  const api = await start({ routes }, client);
  const headers = { "a b": "é\n", count: "7", "aftercommit-types": '{"count":"Number"}' };
  const sent = [
    { payload: { price: 1.5 }, jsonText: '{ "price": 1.50 }' },
    { payload: "12" },
    { payload: Buffer.of(0, 255) },
  ];
  await client.enqueueMany(
    "in",
    sent.map((one) => ({ ...one, headers, orderKey: "k" })),
  );
  for (const one of sent) {
    const [delivery] = await client.receive("out", { wait: "30s" });
    expect([delivery, delivery.headers]).toMatchObject([
      { ...one, orderKey: "k" },
      { ...headers, "aftercommit-hops": "5" },
    ]);
    await delivery.ack();
  }
  expect(standIn.events.map(({ Detail }) => JSON.parse(Detail).price)).toEqual([1.5]);
  expect(JSON.stringify([await api.get("/api/routes"), await api.get("/api/audit")])).not.toContain("secret");
  await api.server.close();
});

test("a source is settled only once each destination has the message, however long one is down", async ({
  natsServer,
  start,
  client,
}) => {
  const nats = await natsServer();
  await client.declare(defineQueue("in", { retry: { attempts: 1 } }));
  const api = await start({ logger: QUIET, routes: { r: { from: "in", to: ["local", `${nats.url}/later.x`] } } });
  await client.enqueueMany("in", [...bulk(3), { payload: "x".repeat(1_100_000) }]);
  await expect.poll(async () => (await api.get("/api/routes/r")).problem).toMatch(/^to\[1\]: /);
  expect([(await client.stats("in")).running >= 3, await client.stats("local")]).toEqual([true, NO_JOBS]);

  await nats.manager.streams.add({ name: "LATER", subjects: ["later.>"] });
  await untilStats(client, "in", { done: 4 });
  const counts = [(await nats.manager.streams.info("LATER")).state.messages, (await client.stats("local")).ready];
  expect([...counts, (await client.stats("r.unroutable")).ready]).toEqual([3, 3, 1]);
  await api.server.close();
});

test("a route from another broker that is killed mid-flight loses nothing, and its repeats are dropped", async ({
  natsServer,
  store,
}) => {
  const [nats, client, count] = [await natsServer(), await store.connect(), 1500];
  await nats.manager.consumers.add("ORDERS", { durable_name: "c", ack_policy: "explicit", ack_wait: 1e9 });
  await Promise.all(range(count).map((n) => nats.jetstream.publish("orders.x", String(n))));
  const namespace = randomUUID();
  const route = { from: `${nats.url}/orders.>?consumer=c`, to: ["out", `${resqueUrl(namespace)}&class=Job`] };
  const run = async ({ client, load, route }) =>
    (await load("aftercommit/server")).serve(client, { port: 0, routes: { route } });
  const killed = startProcess(store, run, { route });
  await expect.poll(async () => (await client.stats("out")).ready, { interval: 2 }).toBeGreaterThan(0);
  await killed.kill();
  expect((await nats.manager.consumers.info("ORDERS", "c")).ack_floor.stream_seq).toBeLessThan(count);

  const second = startProcess(store, run, { route });
  await expect.poll(async () => (await nats.manager.consumers.info("ORDERS", "c")).ack_floor.stream_seq).toBe(count);
  await second.kill();
  expect((await client.stats("out")).ready).toBe(count);
  const resque = await openResque(inject("urls").redis, { namespace });
  const pages = await Promise.all([0, 1000, 2000].map((offset) => resque.peek("q", { offset, limit: 1000 })));
  await resque.close();
  expect(new Set(pages.flat().map(({ args }) => args[0])).size).toBe(count);
});
