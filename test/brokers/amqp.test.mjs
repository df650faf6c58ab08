import { execFile, spawnSync } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { defineQueue } from "aftercommit";
import rhea from "rhea";
import { connectAmqp, data, test } from "../support/amqp.mjs";
import { missing } from "../support/programs.mjs";
import { selfSigned, TOKEN } from "../support/server.mjs";
import { bulk, deferred, errorOf, expect, NO_JOBS, range, take, untilStats } from "../support/test.mjs";

const { types } = rhea;
const AT_ONCE = { retry: { attempts: 5, backoff: 0 } };
const numbers = (arrivals) => arrivals.map(({ message }) => Number(message.body.content));
const refusal = (condition, words) => ({ condition: `amqp:${condition}`, description: expect.stringContaining(words) });

/** Makes the client's calls of this name wait, until `open` is called. */
function gate(client, name) {
  const [reached, opened, call] = [deferred(), deferred(), client[name].bind(client)];
  client[name] = async (...given) => {
    reached.resolve();
    await opened.promise;
    return call(...given);
  };
  return { reached: reached.promise, open: opened.resolve };
}

test("Qpid Proton exchanges messages with a worker", async ({ amqp, client, skip }) => {
  if (spawnSync("/usr/bin/python3", ["-c", "import proton"]).status !== 0)
    missing(skip, "Qpid Proton", "apt-get install python3-qpid-proton");
  const [{ amqpUrl }, seen] = [await amqp(), []];
  client.work("in", async ({ payload, headers, handOver }) => {
    seen.push({ payload, headers });
    // Only a delivery keeps the spelling of JSON.
    await (payload?.a
      ? client.enqueue("out", payload, { headers, jsonText: '{ "a": 1 }' })
      : handOver("out", payload, { headers }));
  });
  await client.declare(defineQueue("ask", AT_ONCE));
  await client.enqueue("ask", { from: "worker" });
  await promisify(execFile)("/usr/bin/python3", [
    fileURLToPath(new URL("amqp_client.py", import.meta.url)),
    amqpUrl,
    TOKEN,
  ]);
  expect(seen.map(({ payload }) => (Buffer.isBuffer(payload) ? payload.length : payload))).toEqual([
    { order: 7, lines: [1.5, null, "é"] },
    "héllo",
    200_000,
    { a: 1 },
    [1, "two"],
    null,
  ]);
  expect(seen[0].headers).toMatchObject({ city: "Zürich", big: "4611686018427387905", "amqp-message-id": "9" });
  expect(seen[3].headers).toEqual({ "content-type": "application/json" });
  await untilStats(client, "out", { done: 6 });
  await untilStats(client, "ask", { dead: 1 });
  await untilStats(client, "archive", { done: 1 });
});

test("a message's fields set its job's options, and come back with their types", async ({ amqp, client, store }) => {
  const peer = await connectAmqp((await amqp()).amqpUrl);
  const annotations = { "x-opt-delivery-delay": "5m", "x-opt-dedup-key": "d", "x-opt-tenant": "t" };
  const later = { body: "1", priority: 1, ttl: 600_000, group_id: "k", message_annotations: annotations };
  expect([await peer.send("later", later), await peer.send("later", later)]).toEqual(["accepted", "accepted"]);
  const { jobs } = await client.jobs.list("later");
  expect(jobs).toMatchObject([{ payload: 1, priority: -3, orderKey: "k", tenant: "t" }]);
  expect([jobs[0].runAt, jobs[0].expiresAt].map((at) => Math.round((at - store.clock()) / 60_000))).toEqual([5, 10]);

  // rhea would round it when it reads it.
  const odd = types.wrap_long(Buffer.from("0020000000000001", "hex"));
  const sent = {
    ...{ body: "text", message_id: "m", correlation_id: 7, reply_to: "r", to: "elsewhere", user_id: Buffer.of(1) },
    ...{ creation_time: new Date(1000), group_id: "k", group_sequence: 2, priority: 9, content_encoding: "identity" },
    application_properties: { subject: "not the standard one", nan: types.wrap_double(Number.NaN), count: -3 },
    message_annotations: { "x-custom": true },
  };
  await peer.send("q", { ...sent, application_properties: { ...sent.application_properties, odd } });
  const [{ id, headers }] = (await client.jobs.list("q")).jobs;
  expect([headers, JSON.parse(headers["aftercommit-types"])]).toMatchObject([
    { odd: "9007199254740993", "correlation-id": "7", "reply-to": "r", "amqp-user-id": "AQ==", nan: "NaN" },
    { odd: "Number.long", count: "Number.int", "amqp-user-id": "Binary", nan: "String.double" },
  ]);
  const got = await peer.receive("q");
  expect(got).toMatchObject({ ...sent, application_properties: { ...sent.application_properties, nan: Number.NaN } });
  expect([got.subject, got.message_annotations["x-opt-aftercommit-job-id"]]).toEqual([undefined, id]);
});

test("a job from elsewhere leaves as text or as typed bytes, with typed headers", async ({ amqp, client }) => {
  const peer = await connectAmqp((await amqp()).amqpUrl);
  const typed = { n: "Number", price: "Number", wide: "Number.byte", raw: "Binary.gif", no: "Number.uuid" };
  const values = { n: "12", price: "1.50", wide: "300", raw: "AAE=", no: "x", "content-encoding": "é" };
  const headers = { ...values, subject: "s", "aftercommit-types": JSON.stringify(typed), "aftercommit-aws-id": "1" };
  const { id } = await client.enqueue("q", "text", { headers });
  const first = await peer.receive("q");
  expect(first).toMatchObject({ body: "text", message_id: id, subject: "s", delivery_count: 0, durable: true });
  expect(first.application_properties).toEqual({ ...values, n: 12, wide: 300, raw: Buffer.of(0, 1) });

  for (const [payload, options, body, type] of [
    [{ a: 1 }, { jsonText: '{ "a": 1.0 }' }, data('{ "a": 1.0 }'), "application/json"],
    [Buffer.of(255), {}, data([255]), "application/octet-stream"],
    ["<a/>", { headers: { "content-type": "text/xml" } }, data("<a/>"), "text/xml"],
    [{ a: [1] }, { headers: { "aftercommit-amqp-body": "value" } }, { a: [1] }, undefined],
    [Buffer.of(255), { headers: { "aftercommit-amqp-body": "string" } }, data([255]), "application/octet-stream"],
  ]) {
    await client.enqueue("q", payload, options);
    const got = await peer.receive("q");
    expect([got.body, got.content_type]).toEqual([body, type]);
  }
});

test("each message gets its own outcome, after its commit and in order", async ({ amqp, client }) => {
  await client.declare(defineQueue("typed", { schema: { type: "number" } }));
  const peer = await connectAmqp((await amqp()).amqpUrl);
  const [writes, relay] = [gate(client, "enqueue"), peer.sender({})];
  let outcome;
  const first = relay.send({ to: "q", body: -1 }).then((given) => (outcome = given));
  await writes.reached;
  // Its answer would come after an early outcome.
  await peer.receiver("other");
  expect(outcome).toBeUndefined();
  writes.open();
  expect(await first).toBe("accepted");

  const refused = [
    [{ to: "typed", body: "text" }, "precondition-failed", "number"],
    [{ to: "/exchange/x" }, "not-found", "/queue/NAME"],
    [{ to: undefined }, "invalid-field", "needs a `to`"],
    [{ body: { at: [new Date()] } }, "invalid-field", "body.at[0] is a timestamp"],
    [{ body: types.wrap_ulong(Buffer.alloc(8, 1)) }, "invalid-field", "the ulong 72340172838076673"],
    [{ body: new Map([[1, 2]]) }, "decode-error", "must be text"],
    [{ application_properties: { list: [1] } }, "invalid-field", "a header cannot hold"],
    [{ application_properties: { "aftercommit-types": "{}" } }, "invalid-field", "aftercommit alone"],
    [{ subject: "a", application_properties: { subject: "b" } }, "invalid-field", "clashes"],
    [{ message_annotations: { "x-opt-delivery-delay": "soon" } }, "invalid-field", "delay"],
    [{ footer: { hash: "1" } }, "not-implemented", "footer"],
  ];
  const sending = refused.flatMap(([message], body) => [
    relay.send({ to: "q", body }),
    relay.send({ to: "q", ...message }),
  ]);
  expect(await Promise.all(sending)).toEqual(refused.flatMap(([, ...why]) => ["accepted", refusal(...why)]));
  expect(await take(client, "q")).toEqual([-1, ...range(refused.length)]);

  const hasty = peer.sender("typed", { snd_settle_mode: 1 });
  void hasty.send({ body: 1 });
  expect(await hasty.send({ body: "text" })).toEqual(refusal("precondition-failed", "number"));
  expect(await take(client, "typed")).toEqual([1]);
});

test("neighbours whose writes end in one tick keep their own outcomes", async ({ amqp, client }) => {
  const peer = await connectAmqp((await amqp()).amqpUrl);
  const [enqueue, writes, allBegun] = [client.enqueue.bind(client), [], deferred()];
  client.enqueue = async (...given) => {
    const writing = enqueue(...given);
    if (writes.push(writing.catch(() => {})) === 4) allBegun.resolve(Promise.all(writes));
    await allBegun.promise;
    return writing;
  };
  const delays = [0, "soon", "later", 0];
  const sending = delays.map((delay) => peer.send("q", { message_annotations: { "x-opt-delivery-delay": delay } }));
  expect(await Promise.all(sending)).toEqual(
    delays.map((delay) => (delay ? refusal("invalid-field", delay) : "accepted")),
  );
});

test("credit is renewed, and one unsettled message holds up no others", async ({ amqp, client }) => {
  const peer = await connectAmqp((await amqp()).amqpUrl, { session_buffer_size: 5000 });
  const sender = peer.sender("q");
  const outcomes = await Promise.all(range(2200).map((n) => sender.send({ body: data(String(n)) })));
  expect(new Set(outcomes)).toEqual(new Set(["accepted"]));
  const inbox = await peer.receiver("q", { credit: 2200 });
  const arrivals = [await inbox.next()];
  while (arrivals.length < 2200) {
    arrivals.push(await inbox.next());
    arrivals.at(-1).delivery.accept();
  }
  expect(numbers(arrivals)).toEqual(range(2200));
  await untilStats(client, "q", { running: 1, done: 2199 });
});

test("outcomes make a job done, retried, released or dead", async ({ amqp, client }) => {
  const peer = await connectAmqp((await amqp()).amqpUrl);
  await client.declare(defineQueue("q", AT_ONCE));
  const { id } = await client.enqueue("q", 1);
  const [inbox, counts] = [await peer.receiver("q"), []];
  for (const settle of [
    (delivery) => delivery.release(),
    (delivery) => delivery.modified({ delivery_failed: true }),
    (delivery) => delivery.update(true),
    (delivery) => delivery.reject({ condition: "shop:no-stock", description: "Sold out." }),
  ]) {
    const { message, delivery } = await inbox.next();
    counts.push(message.delivery_count);
    settle(delivery);
  }
  await untilStats(client, "q", { dead: 1 });
  expect([counts, (await client.jobs.get(id)).errors.at(-1)]).toMatchObject([
    [0, 0, 1, 2],
    { name: "PermanentError", message: "shop:no-stock: Sold out." },
  ]);

  await client.enqueue("q", 2);
  (await inbox.next()).delivery.modified({ message_annotations: { "x-opt-delivery-delay": 3_600_000 } });
  await untilStats(client, "q", { dead: 1, scheduled: 1 });

  await client.enqueue("lenient", 1);
  const lenient = await peer.receiver({ address: "lenient", default_outcome: rhea.message.accepted().described() });
  (await lenient.next()).delivery.update(true);
  await untilStats(client, "lenient", { done: 1 });
});

test("a second settlement, and a presettled message, wait for the commit", async ({ amqp, client }) => {
  const peer = await connectAmqp((await amqp()).amqpUrl);
  const [receive, gates] = [client.receive.bind(client), { second: deferred(), once: deferred() }];
  client.receive = async (queue, options) => {
    const deliveries = await receive(queue, options);
    if (deliveries.length > 0) gates[queue].resolve(gate(deliveries[0], "ack"));
    return deliveries;
  };
  for (const queue of ["second", "once"]) await client.enqueue(queue, 1);
  const [second, atMostOnce] = [
    await peer.receiver("second", { rcv_settle_mode: 1 }),
    await peer.receiver("once", { snd_settle_mode: 1 }),
  ];
  const [{ delivery }, settled] = [await second.next(), once(second.link, "settled")];
  delivery.accept();
  const acks = await Promise.all([gates.second.promise, gates.once.promise]);
  await Promise.all(acks.map(({ reached }) => reached));
  await peer.send("other", {});
  expect([delivery.remote_settled, atMostOnce.items]).toEqual([false, []]);
  for (const { open } of acks) open();
  await settled;
  expect((await atMostOnce.next()).delivery.remote_settled).toBe(true);
  for (const queue of ["second", "once"]) expect(await client.stats(queue)).toEqual({ ...NO_JOBS, done: 1 });
});

test("credit is honoured, and a drain spends what is left", async ({ amqp, client }) => {
  const peer = await connectAmqp((await amqp()).amqpUrl);
  await client.enqueueMany("q", bulk(8));
  const inbox = await peer.receiver("q", { credit: 5 });
  const drain = async (credit) => {
    inbox.link.add_credit(credit);
    inbox.link.drain_credit();
    await once(inbox.link, "receiver_drained");
    inbox.link.drain = false;
    return numbers(inbox.items.splice(0));
  };
  expect(numbers(await inbox.take(5))).toEqual(range(5));
  expect(await client.stats("q")).toMatchObject({ running: 5, ready: 3 });
  expect([await drain(1), await drain(10), await drain(10)]).toEqual([[5], [6, 7], []]);
  await client.enqueueMany("q", bulk(2));
  inbox.link.add_credit(1);
  expect(numbers([await inbox.next()])).toEqual([0]);
  expect(await client.stats("q")).toMatchObject({ running: 9, ready: 1 });
});

test("unsettled jobs return when a link, a session, a connection or the server ends", async ({
  amqp,
  client,
  folder,
}) => {
  const tls = selfSigned(folder);
  const server = await amqp({ tls });
  expect(server.amqpUrl).toMatch(/^amqps:/);
  const { id } = await client.enqueue("q", 1);
  const hold = async () => {
    const peer = await connectAmqp(server.amqpUrl, { ca: tls.cert });
    const inbox = await peer.receiver("q");
    await inbox.next();
    return { ...peer, ...inbox };
  };
  for (const end of [
    ({ link, ended }) => Promise.all([ended, link.detach()]),
    ({ link: { session } }) => Promise.all([once(session, "session_close"), session.close()]),
    (peer) => peer.close(),
  ]) {
    await end(await hold());
    expect(await client.jobs.get(id)).toMatchObject({ state: "ready", errors: [] });
  }
  (await hold()).connection.socket.destroy();
  const last = await hold();
  await server.close();
  expect(await last.closed).toEqual(refusal("connection:forced", "stopping"));
  expect(await client.jobs.get(id)).toMatchObject({
    state: "ready",
    errors: [{ message: expect.stringContaining("went away") }],
  });
});

test("tokens and roles hold, and what is not supported is refused", async ({ amqp, client }) => {
  const { amqpUrl } = await amqp({ credentials: [{ name: "shop", token: "a-producer-token", roles: ["produce"] }] });
  for (const options of [{ password: "wrong" }, { password: undefined }])
    expect((await errorOf(connectAmqp(amqpUrl, options))).condition).toBe("amqp:unauthorized-access");
  const [shop, admin] = [await connectAmqp(amqpUrl, { password: "a-producer-token" }), await connectAmqp(amqpUrl)];
  for (const [peer, source, ...why] of [
    [shop, "q", "unauthorized-access", "consume"],
    [admin, "/ns/none/queue/q", "not-found", "namespace"],
    [admin, { dynamic: true }, "not-implemented", "dynamic"],
    [admin, {}, "invalid-field", "address"],
  ]) {
    const { link, ended } = await peer.receiver(source);
    expect([types.unwrap(link.source), await ended]).toEqual([null, refusal(...why)]);
  }
  expect(await shop.send("aftercommit.own", {})).toEqual(refusal("unauthorized-access", "reserved"));

  const listener = await admin.receiver({ address: "news", capabilities: ["topic"], distribution_mode: "copy" });
  expect(await shop.send("/topic/news", { body: "extra" })).toBe("accepted");
  expect([listener.link.source.address, (await listener.next()).message.body]).toEqual(["news", "extra"]);

  await client.enqueue("large", "x".repeat(500));
  const small = await admin.receiver("large", { max_message_size: 500 });
  expect(await small.ended).toEqual(refusal("link:message-size-exceeded", "takes 500"));
  expect(await client.stats("large")).toEqual({ ...NO_JOBS, ready: 1 });
});
