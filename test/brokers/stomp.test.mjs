import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { connect as connectTls } from "node:tls";
import { defineQueue } from "aftercommit";
import { WebSocket } from "ws";
import { Listeners } from "../../dist/protocols/broker/listeners.js";
import { call, selfSigned, TOKEN } from "../support/server.mjs";
import { dial, frame, RawStomp, signIn, test } from "../support/stomp.mjs";
import { bulk, errorOf, expect, NO_JOBS, payloads, range, take, untilStats } from "../support/test.mjs";

const Q = { destination: "/queue/q" };
const bodies = (frames) => frames.map(({ body }) => body);
const idOf = ({ headers }) => ({ id: headers.ack });

test("a version is negotiated, and each has its own escapes and acknowledgements", async ({ stomp, client }) => {
  const { stompUrl } = await stomp();
  const refused = await signIn(stompUrl, { "accept-version": "2.0" });
  expect(refused.greeting).toMatchObject({ command: "ERROR", headers: { version: "1.0,1.1,1.2" } });
  await refused.closed;

  const shown = { "1.0": [undefined, "a:b\\"], 1.1: ["x\\ny\r", "a\\cb\\\\"], 1.2: ["x\\ny\\r", "a\\cb\\\\"] };
  for (const [version, [lines, signs]] of Object.entries(shown)) {
    const raw = dial(stompUrl);
    raw.send("STOMP", { passcode: TOKEN, ...(version !== "1.0" && { "accept-version": `1.0,${version}` }) });
    expect((await raw.next()).headers.version).toBe(version);
    const { id } = await client.enqueue("q", 1, { headers: { lines: "x\ny\r", signs: "a:b\\", destination: "no" } });
    raw.send("SUBSCRIBE", { ...Q, ack: "client", ...(version !== "1.0" && { id: "s" }) });
    const message = await raw.next();
    expect([message.headers.lines, message.headers]).toMatchObject([lines, { signs, ...Q, "message-id": id }]);
    const ack = version === "1.2" ? idOf(message) : { "message-id": id, subscription: message.headers.subscription };
    expect((await raw.call("ACK", ack)).command).toBe("RECEIPT");
    expect((await client.jobs.get(id)).state).toBe("done");
    await raw.call("DISCONNECT");
  }
});

test("a SEND's headers set its job's options, and its type decides the payload", async ({ stomp, client, store }) => {
  const raw = await signIn((await stomp()).stompUrl);
  const options = { delay: "5m", priority: -3, "order-key": "k", "dedup-key": "d", "expires-in": 600_000, tenant: "t" };
  raw.send("SEND", { ...Q, ...options, "a\\cb": " c\\n" }, "1");
  await raw.call("SEND", { ...Q, ...options }, "2");
  const [job, ...others] = (await client.jobs.list("q")).jobs;
  expect([job, job.headers, others]).toMatchObject([
    { payload: 1, priority: -3, orderKey: "k", tenant: "t" },
    { "a:b": " c\n" },
    [],
  ]);
  expect([job.runAt - store.clock(), job.expiresAt - store.clock()].map((ms) => Math.round(ms / 60_000))).toEqual([
    5, 10,
  ]);

  const sent = [
    [undefined, '{ "a": 1.0 }', { a: 1 }],
    ["text/plain", "12", "12"],
    ["application/json", "no JSON", "no JSON"],
    ["image/png", "text", Buffer.from("text")],
    [undefined, Buffer.of(0, 255, 0), Buffer.of(0, 255, 0)],
    [undefined, "", ""],
  ];
  for (const destination of ["/queue/in", "out"]) {
    for (const [type, body] of sent)
      await raw.call(
        "SEND",
        { destination, "content-length": body.length, ...(type && { "content-type": type }) },
        body,
      );
  }
  expect(await take(client, "in")).toEqual(sent.map(([, , payload]) => payload));
  raw.send("SUBSCRIBE", { destination: "/queue/out", id: 0 });
  expect((await raw.take(6)).map(({ bytes }) => bytes)).toEqual(sent.map(([, body]) => Buffer.from(body)));
  await untilStats(client, "out", { done: 6 });
});

test("client mode is cumulative for NACK too, and the prefetch holds", async ({ stomp, client }) => {
  const raw = await signIn((await stomp()).stompUrl);
  await client.enqueueMany("q", bulk(9));
  raw.send("SUBSCRIBE", { ...Q, id: 0, ack: "client", "prefetch-count": 5 });
  const first = await raw.take(5);
  expect(await client.stats("q")).toMatchObject({ running: 5, ready: 4 });
  await raw.call("ACK", idOf(first[1]));
  await raw.call("NACK", { ...idOf(first[3]), delay: "1h" });
  raw.send("ACK", idOf(first[0]));
  await raw.call("NACK", { ...idOf(first[4]), requeue: false, message: "bad" });
  expect(bodies(await raw.take(4))).toEqual(["5", "6", "7", "8"]);
  expect(await client.stats("q")).toEqual({ ...NO_JOBS, done: 2, scheduled: 2, dead: 1, running: 4 });
  await raw.call("UNSUBSCRIBE", { id: 0 });
  expect((await client.receive("q", { max: 9 })).map(({ attempt }) => attempt)).toEqual([1, 1, 1, 1]);
  expect((await raw.call("ACK", idOf(first[0]))).headers.code).toBe("LEASE_LOST");
});

test("a message is kept past its lease, and comes back at once when its connection drops", async ({
  stomp,
  client,
  store,
}) => {
  const { stompUrl } = await stomp();
  await client.declare(defineQueue("q", { lease: 400, retry: { attempts: 1, backoff: "1h" } }));
  const [, { id }] = await client.enqueueMany("q", bulk(2));
  const raw = await signIn(stompUrl);
  raw.send("SUBSCRIBE", { ...Q, id: 0, ack: "client-individual" });
  const [, second] = await raw.take(2);
  const leaseEnd = async () => Number((await client.engine.backend.find([id], "brief"))[0].position);
  const before = await leaseEnd();
  store.advance(200);
  await expect.poll(leaseEnd).toBeGreaterThan(before);
  raw.socket.end(frame("ACK", idOf(second)));
  await untilStats(client, "q", { done: 1, ready: 1 });
  const other = await signIn(stompUrl);
  other.send("SUBSCRIBE", { ...Q, id: 0 });
  expect(await other.next()).toMatchObject({ body: "0", headers: { redelivered: "true" } });
});

test("a topic reaches each listener while it listens, and a named queue for good", async ({ stomp, client }) => {
  const { stompUrl } = await stomp();
  const [a, b] = [await signIn(stompUrl), await signIn(stompUrl)];
  const stolen = [];
  const worker = client.work("*", ({ queue }) => stolen.push(queue), { except: ["kept"] });
  await a.call("SUBSCRIBE", { destination: "/topic/order.*", id: 0 });
  await b.call("SUBSCRIBE", { destination: "/topic/order.placed", id: 0, queue: "kept" });
  await b.call("SEND", { destination: "/topic/order.placed" }, "1");
  for (const one of [a, b])
    expect(await one.next()).toMatchObject({ body: "1", headers: { "aftercommit-topic": "order.placed" } });
  await untilStats(client, "kept", { done: 1 });
  for (const one of [a, b]) await one.call("DISCONNECT");
  await worker.stop();
  expect((await client.publish("order.placed", 2)).jobs.map(({ queue }) => queue)).toEqual(["kept"]);
  expect([(await client.queues.list()).map(({ name }) => name), stolen]).toEqual([["kept"], []]);
});

test("the queues of a crashed server's listeners are dropped, and a listener whose queue is gone is told", async ({
  client,
  store,
}) => {
  const [crashed, other] = [new Listeners({ client }), new Listeners({ client })];
  const losses = [];
  const queue = await crashed.open("t", () => losses.push("lost"));
  await client.publish("t", 1);
  const names = async () => (await client.queues.list()).map(({ name }) => name);
  await other.tidy();
  expect(await names()).toEqual([queue]);
  store.advance(301_000);
  await other.tidy();
  expect([await names(), await client.subscriptions.list(), losses]).toEqual([[], [], []]);
  await crashed.tidy();
  expect(losses).toEqual(["lost"]);
  await Promise.all([crashed.stop(), other.stop()]);
});

test("a message whose connection drops while the store is busy comes back afterwards", async ({ start, store }) => {
  const client = await store.connect({ timeout: 200 });
  const { server } = await start({ stomp: { port: 0 } }, client);
  await client.enqueue(defineQueue("q", { lease: "1h" }), 1);
  const raw = await signIn(server.stompUrl);
  raw.send("SUBSCRIBE", { ...Q, id: 0, ack: "client" });
  await raw.next();
  const { query } = await store.driver();
  await query("begin immediate");
  raw.socket.destroy();
  // Writes take turns, so the first try to give it back has failed before these have.
  for (const payload of [2, 3, 4]) expect((await errorOf(client.enqueue("q", payload))).code).toBe("STORE_BUSY");
  await query("rollback");
  await untilStats(client, "q", { ready: 1 });
});

test("a connection's subscriptions are bounded", async ({ stomp }) => {
  const raw = await signIn((await stomp()).stompUrl);
  for (const id of range(999)) raw.send("SUBSCRIBE", { ...Q, id });
  expect((await raw.call("SUBSCRIBE", { ...Q, id: 999 })).command).toBe("RECEIPT");
  expect((await raw.call("SUBSCRIBE", { ...Q, id: 1000 })).headers.code).toBe("TOO_MANY_SUBSCRIPTIONS");
});

test("a client that is closed under its server ends the subscriptions", async ({ stomp, client }) => {
  const raw = await signIn((await stomp()).stompUrl);
  await raw.call("SUBSCRIBE", { ...Q, id: 0 });
  await client.close();
  expect((await raw.next()).headers.code).toBe("CLIENT_CLOSED");
});

test("roles, queues, tenants and namespaces limit a token", async ({ stomp, client, newStore }) => {
  const other = await (await newStore("sqlite")).connect();
  const credentials = [
    { name: "sender", token: "a:b\\c", roles: ["produce"], queues: ["q"], namespaces: ["other"] },
    { name: "acme", token: "acme", roles: ["produce", "consume"], tenant: "acme" },
  ];
  const authenticate = (request) =>
    request.headers.get("authorization") === "Bearer own" && { name: "own", roles: ["read"] };
  const { stompUrl } = await stomp({ credentials, authenticate, namespaces: { other } });
  const codeOf = async (passcode, ...sent) => {
    const raw = await signIn(stompUrl, { passcode });
    return (raw.greeting.command === "ERROR" ? raw.greeting : await raw.call(...sent)).headers.code;
  };
  expect([
    await codeOf("wrong"),
    await codeOf("a:b\\c", "SEND", { destination: "/ns/other/queue/q" }, "7"),
    await codeOf(TOKEN, "SEND", { destination: "/ns/none/queue/q" }),
  ]).toEqual(["UNAUTHENTICATED", undefined, "NOT_FOUND"]);
  for (const refused of [
    ["own", "SEND", Q],
    ["a:b\\c", "SEND", Q],
    ["a:b\\c", "SEND", { destination: "/ns/other/queue/r" }],
    ["a:b\\c", "SUBSCRIBE", { destination: "/ns/other/queue/q", id: 0 }],
    ["acme", "SEND", { ...Q, tenant: "rival" }],
    ["acme", "SUBSCRIBE", { destination: "/topic/t", id: 0, queue: "lasting" }],
    [TOKEN, "SUBSCRIBE", { destination: "/queue/aftercommit.aws.moves", id: 0 }],
  ])
    expect(await codeOf(...refused), JSON.stringify(refused)).toBe("FORBIDDEN");
  expect([await take(other, "q"), await client.stats("q")]).toEqual([[7], NO_JOBS]);

  await client.enqueue("q", "theirs", { tenant: "rival" });
  const acme = await signIn(stompUrl, { passcode: "acme" });
  acme.send("SEND", Q, "ours");
  acme.send("SUBSCRIBE", { ...Q, id: 0 });
  expect(await acme.next()).toMatchObject({ body: "ours", headers: { tenant: "acme" } });
});

test("a bad frame gets an ERROR, and closes its own connection alone", async ({ stomp, client }) => {
  const { stompUrl } = await stomp({ maxBodyBytes: 2000 });
  await client.declare(defineQueue("typed", { schema: { type: "number" } }));
  const bystander = await signIn(stompUrl);
  const send = (headers, body) => frame("SEND", { ...Q, ...headers }, body);
  const inTransaction = send({ transaction: "t" }, "x".repeat(600));
  for (const [bytes, code, words] of [
    ["SEND\ndestination:q\ncontent-length:99999999999\n\n", "BODY_TOO_LARGE", "2000 bytes"],
    [`SEND\ndestination:q\n\n${"x".repeat(2001)}`, "BODY_TOO_LARGE", "2000 bytes"],
    [`SEND\na:${"x".repeat(140_000)}`, "HEADERS_TOO_LARGE", "131072 bytes"],
    [
      Buffer.concat([frame("BEGIN", { transaction: "t" }), inTransaction, inTransaction]),
      "BODY_TOO_LARGE",
      "transactions",
    ],
    [
      Buffer.concat([frame("BEGIN", { transaction: "t" }), send({ transaction: "t", a: "x".repeat(1600) })]),
      "BODY_TOO_LARGE",
      "transactions",
    ],
    [send({ "content-length": 1 }, "ab"), "INVALID_REQUEST", "longer than"],
    [send({ "content-length": -1 }), "INVALID_REQUEST", "content-length"],
    [send({ a: "\\t" }), "INVALID_REQUEST", "no escape"],
    ["SEND\nno colon\n\n\0", "INVALID_REQUEST", "a colon"],
    [Buffer.from("SEND\na:\xff\n\n\0", "latin1"), "INVALID_REQUEST", "UTF-8"],
    [frame("SEND"), "INVALID_REQUEST", "header destination"],
    [frame("CONNECT"), "INVALID_REQUEST", "no command"],
    [frame("ACK", { id: "9" }), "INVALID_REQUEST", "ack header"],
    [frame("BEGIN", { transaction: "t" }, "body"), "INVALID_REQUEST", "Only SEND"],
    [frame("COMMIT", { transaction: "t" }), "INVALID_REQUEST", "no transaction"],
    [frame("SUBSCRIBE", { ...Q, id: 0, selector: "a=1" }), "INVALID_REQUEST", "no selectors"],
    [frame("SUBSCRIBE", { ...Q, id: 0, ack: "never" }), "INVALID_OPTION", "client-individual"],
    [send({ destination: "/exchange/x" }), "NOT_FOUND", "/queue/NAME"],
    [send({ priority: "high" }), "INVALID_OPTION", "whole number"],
    [send({ destination: "/queue/typed" }, "text"), "INVALID_PAYLOAD", "number"],
  ]) {
    const raw = await signIn(stompUrl);
    raw.socket.write(
      Buffer.concat([
        Buffer.from(bytes),
        code === "INVALID_REQUEST" || code === "INVALID_OPTION" ? send() : Buffer.of(),
      ]),
    );
    expect(await raw.next(), words).toMatchObject({
      command: "ERROR",
      headers: { code },
      body: expect.stringContaining(words),
    });
    await raw.closed;
  }
  expect(await client.stats("q")).toEqual(NO_JOBS);

  bystander.socket.write(Buffer.concat([send({ receipt: "good" }, "1"), send({ receipt: "bad", delay: "soon" })]));
  expect((await bystander.take(2)).map(({ command, headers }) => `${command} ${headers["receipt-id"]}`)).toEqual([
    "RECEIPT good",
    "ERROR bad",
  ]);
});

test("strangers and those that never read are dropped, and keep nobody out", async ({ stomp, client }) => {
  const few = await stomp({ maxConnections: 2 });
  const [member, stranger] = [await signIn(few.stompUrl), dial(few.stompUrl)];
  stranger.socket.write("CONNECT\n");
  await member.call("BEGIN", { transaction: "t" });
  expect((await signIn(few.stompUrl)).greeting.command).toBe("CONNECTED");
  await stranger.closed;
  expect((await signIn(few.stompUrl)).greeting.headers.code).toBe("NOT_READY");

  const { stompUrl } = await stomp({ stallTimeout: 500 });
  const [silent, wordy] = [dial(stompUrl), dial(stompUrl)];
  wordy.socket.write(`CONNECT\nlogin:${"x".repeat(20_000)}`);
  expect((await wordy.next()).headers.code).toBe("HEADERS_TOO_LARGE");
  await client.enqueueMany(
    "q",
    range(12).map(() => ({ payload: "x".repeat(1_000_000) })),
  );
  const deaf = await signIn(stompUrl);
  deaf.socket.pause();
  deaf.send("SUBSCRIBE", { ...Q, id: 0, ack: "client" });
  await expect.poll(async () => (await client.jobs.list("q", { limit: 1, state: "ready" })).jobs[0]?.attempt).toBe(1);
  await untilStats(client, "q", { ready: 12 });
  await silent.closed;
});

test.for(["heart-beats", "WebSocket pings"])(
  "%s do not save a client that never reads",
  async (kind, { stomp, client }) => {
    const { url, stompUrl } = await stomp({ stallTimeout: 400 });
    await client.enqueueMany(
      "q",
      range(12).map(() => ({ payload: "x".repeat(1_000_000) })),
    );
    const isTcp = kind === "heart-beats";
    const socket = isTcp
      ? dial(stompUrl).socket
      : new WebSocket(`${url.replace("http", "ws")}/stomp`).on("error", () => {});
    await once(socket, isTcp ? "connect" : "open");
    socket.pause();
    const hello = frame("CONNECT", { "accept-version": "1.2", passcode: TOKEN });
    socket[isTcp ? "write" : "send"](Buffer.concat([hello, frame("SUBSCRIBE", { ...Q, id: 0, ack: "client" })]));
    let signs = 0;
    const beating = setInterval(() => {
      // After 60 unsent pongs, ws would close it for a reason of its own.
      if (++signs < 50) isTcp ? socket.write("\n") : socket.ping();
      else clearInterval(beating);
    }, 200);
    await expect.poll(async () => (await client.jobs.list("q", { limit: 1, state: "ready" })).jobs[0]?.attempt).toBe(1);
    clearInterval(beating);
    socket[isTcp ? "destroy" : "terminate"]();
    expect(signs).toBeLessThan(50);
  },
);

test("a steady reader is kept, though one write to it outlasts the stallTimeout", async ({ stomp, client, folder }) => {
  const [tls, total, bytesPerMs] = [selfSigned(folder), 16_000_000, 4000];
  const { stompUrl } = await stomp({ tls, stallTimeout: 1200 });
  await client.enqueueMany(
    "q",
    range(16).map(() => ({ payload: "x".repeat(total / 16) })),
  );
  const socket = connectTls(new URL(stompUrl).port, "127.0.0.1", { ca: tls.cert });
  socket.write(frame("CONNECT", { "accept-version": "1.2", passcode: TOKEN }));
  socket.write(frame("SUBSCRIBE", { ...Q, id: 0, ack: "client" }));
  const startedAt = performance.now();
  let read = 0;
  for await (const { length } of socket.iterator({ destroyOnReturn: false })) {
    read += length;
    if (read > total) break;
    // This is the reader's pace, and waits for nothing.
    const ahead = read / bytesPerMs - (performance.now() - startedAt);
    if (ahead > 0) await sleep(ahead);
  }
  expect(await client.stats("q")).toMatchObject({ running: 16 });
  socket.destroy();
});

test("headers count towards the bytes that a subscription may leave unsettled", async ({ stomp, client }) => {
  const raw = await signIn((await stomp()).stompUrl);
  const headers = { a: "x".repeat(60_000) };
  // The last of them passes 32 MiB.
  const jobs = range(560).map((payload) => ({ payload, headers }));
  await client.enqueueMany("q", jobs);
  raw.send("SUBSCRIBE", { ...Q, id: 0, ack: "client-individual", "prefetch-count": 0 });
  const [first] = await raw.take(jobs.length);
  await client.enqueue("q", "early");
  await raw.call("SEND", { ...Q, priority: 1 }, "urgent");
  raw.send("ACK", idOf(first));
  expect(bodies(await raw.take(2))).toEqual(["urgent", "early"]);
});

test("in auto mode a job is done only if it has left, and a slow reader gets each once, and its last receipt", async ({
  stomp,
  client,
}) => {
  const bigJobs = range(12).map(() => ({ payload: "x".repeat(1_000_000) }));
  const subscribeAndStall = async (options) => {
    const raw = await signIn((await stomp(options)).stompUrl);
    const chunks = [];
    raw.socket.removeAllListeners("data").on("data", (chunk) => chunks.push(chunk) === 1 && raw.socket.pause());
    raw.send("SUBSCRIBE", { ...Q, id: 0 });
    await once(raw.socket, "data");
    return Object.assign(raw, { chunks });
  };
  const readAll = async ({ socket, closed, chunks }) => {
    socket.resume();
    await closed;
    return Buffer.concat(chunks)
      .toString()
      .split("\0")
      .slice(0, -1)
      .map((text) => text.split("\n", 1)[0]);
  };
  await client.enqueueMany("q", bigJobs);
  const dropped = await subscribeAndStall({ stallTimeout: 300 });
  await expect.poll(async () => (await client.stats("q")).running).toBe(0);
  const { done } = await client.stats("q");
  expect(done).toBeLessThanOrEqual((await readAll(dropped)).length);

  const slow = await subscribeAndStall();
  slow.send("DISCONNECT", { receipt: "bye" });
  const commands = await readAll(slow);
  expect([commands.pop(), (await client.stats("q")).done]).toEqual(["RECEIPT", done + commands.length]);
});

test("a sender's headers pass for nothing of the server's, and break no other protocol", async ({ stomp, client }) => {
  const raw = await signIn((await stomp()).stompUrl);
  await client.enqueue("q", 1, { headers: { tenant: "acme", "delivery-attempt": "9", priority: "high" } });
  raw.send("SUBSCRIBE", { ...Q, id: 0 });
  const { headers } = await raw.next();
  expect([headers.tenant, headers["delivery-attempt"], headers.priority]).toEqual([undefined, "1", "high"]);

  await client.subscribe("t", "heard", { filter: { a: ["1"] }, scope: "headers" });
  const own = { "aftercommit-types": '{"a":{"toString":1}}', "aftercommit-schedule": "nightly" };
  await raw.call("SEND", { destination: "/topic/t", a: 1, ...own });
  expect(Object.keys((await client.receive("heard"))[0].headers)).toEqual([
    "a",
    "aftercommit-types",
    "aftercommit-topic",
  ]);
  expect((await raw.call("SEND", { receipt: 0, a: "\\t" })).headers["receipt-id"]).toBe("2");
});

test("heart-beats go both ways, and a silent client is dropped", async ({ stomp }) => {
  const { stompUrl } = await stomp({ stomp: { heartbeat: 50 } });
  const [quiet, silent] = [await signIn(stompUrl), await signIn(stompUrl, { "heart-beat": "10,10" })];
  expect(silent.greeting.headers["heart-beat"]).toBe("50,50");
  expect([await silent.next(), silent.heartbeats > 0]).toEqual([undefined, true]);
  expect([(await quiet.call("DISCONNECT")).command, quiet.heartbeats]).toEqual(["RECEIPT", 0]);
});

test("what has arrived is stored after the client leaves, and when the server stops", async ({
  stomp,
  client,
  folder,
}) => {
  const tls = selfSigned(folder);
  const server = await stomp({ tls });
  expect(server.stompUrl).toMatch(/^stomps:/);
  const open = () => new RawStomp(connectTls(new URL(server.stompUrl).port, "127.0.0.1", { ca: tls.cert }));
  const hello = frame("CONNECT", { "accept-version": "1.2", passcode: TOKEN });
  open().socket.end(Buffer.concat([hello, ...range(3000).map((n) => frame("SEND", Q, String(n)))]));
  await untilStats(client, "q", { ready: 3000 });
  expect(payloads((await client.jobs.list("q", { limit: 1000 })).jobs)).toEqual(range(1000));

  const raw = open();
  raw.socket.write(Buffer.concat([hello, frame("SUBSCRIBE", { ...Q, id: 0, ack: "client", "prefetch-count": 1 })]));
  await raw.take(2);
  await server.close();
  expect((await raw.next()).body).toBe("The server is stopping.");
  expect((await client.receive("q"))[0]).toMatchObject({ payload: 0, attempt: 1 });
});

test("an offer of another protocol than WebSocket is an ordinary request", async ({ api, client }) => {
  const headers = { connection: "Upgrade", upgrade: "h2c" };
  await api.ok("POST", "/api/queues/q/jobs", { payload: 1 }, { headers });
  expect(await take(client, "q")).toEqual([1]);
  const elsewhere = await call(api.server.url, "GET", "/other", undefined, {
    headers: { ...headers, upgrade: "websocket" },
  });
  expect([elsewhere.status, elsewhere.body.detail]).toEqual([404, "The WebSocket for STOMP is at /stomp."]);
});
