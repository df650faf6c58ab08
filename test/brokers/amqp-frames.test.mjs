// What no client library would send.
import rhea from "rhea";
import terminus from "rhea/lib/terminus.js";
import { vi } from "vitest";
import {
  AMQP_HEADER,
  connectAmqp,
  frame,
  hello,
  RawAmqp,
  SASL_HEADER,
  SIGN_IN,
  test,
  WINDOWS,
} from "../support/amqp.mjs";
import { bulk, expect, range, seeded, take, untilStats } from "../support/test.mjs";

const hex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");
const wrapped = (body) => Buffer.concat([hex(`${(8 + body.length).toString(16).padStart(8, "0")} 02000000`), body]);
const producer = (handle = 0) =>
  frame("attach", { name: "__proto__", handle, role: false, target: terminus.target({ address: "q" }).described() });
const consumer = (handle = 0) =>
  frame("attach", { name: "__proto__", handle, role: true, source: terminus.source({ address: "q" }).described() });
const credit = (link_credit, more) => frame("flow", { ...WINDOWS, handle: 0, link_credit, ...more });
const transfer = (delivery_id, payload, more) => frame("transfer", { handle: 0, delivery_id, ...more }, { payload });
const message = (body) => rhea.message.encode({ body });
const ACCEPTED = rhea.message.accepted().described();

test("another protocol is shown ours, and a bad sign-in ends the connection", async ({ amqp }) => {
  const { amqpUrl } = await amqp();
  for (const greeting of ["AMQP\0\0\x09\x01", AMQP_HEADER, "GET / HTTP/1.1\r\n\r\n"]) {
    const [first, second] = await new RawAmqp(amqpUrl, greeting).take(2);
    expect([first.bytes, second.name]).toEqual([SASL_HEADER, "gone"]);
  }
  const init = (fields) => frame("sasl_init", { mechanism: "PLAIN", ...fields });
  for (const bytes of [
    hex("00004001"),
    init(),
    init({ mechanism: "ANONYMOUS" }),
    init({ mechanism: "constructor" }),
    init({ mechanism: "enable_anonymous" }),
    init({ initial_response: Buffer.from("one field") }),
    Buffer.concat([init({ initial_response: Buffer.from("\0a\0wrong") }), hello().subarray(8)]),
    frame("open", { container_id: "early" }),
  ]) {
    const raw = new RawAmqp(amqpUrl, SASL_HEADER, bytes);
    expect((await raw.until("sasl_outcome")).fields.code).toBeGreaterThan(0);
    expect((await raw.next()).name).toBe("gone");
  }
});

test("a bad frame gets a close with an error, and ends its own connection alone", async ({ amqp, client }) => {
  const { amqpUrl } = await amqp({ maxBodyBytes: 2000 });
  const bystander = await connectAmqp(amqpUrl);
  const [part, open] = [Buffer.alloc(1100), (fields) => frame("open", { container_id: "raw", ...fields })];
  const nested = range(200).reduce((inner) => [inner], []);
  for (const [parts, condition, start = hello()] of [
    [[hex("00010001")], "connection:framing-error"],
    [[hex("00000000")], "connection:framing-error"],
    [[hex("00000008 ff000000")], "connection:framing-error"],
    [[hex("00000008 02010000")], "connection:framing-error"],
    [[frame("begin", WINDOWS, { channel: 256 })], "connection:framing-error"],
    [[wrapped(hex("005313 f0 00000005 ffffffff 40"))], "decode-error"],
    [[wrapped(hex("005313 d0 00000004 7fffffff"))], "decode-error"],
    [[wrapped(Buffer.alloc(60_000))], "decode-error"],
    [[wrapped(hex("005313 ff"))], "decode-error"],
    [[frame("flow", { ...WINDOWS, properties: { nested } })], "decode-error"],
    [[wrapped(hex("005314 c0 04 01 a10178"))], "decode-error"],
    [[producer(), transfer(0, Buffer.alloc(2001))], "link:message-size-exceeded"],
    [
      [producer(0), producer(1), transfer(0, part, { more: true }), transfer(1, part, { handle: 1, more: true })],
      "link:message-size-exceeded",
    ],
    [[producer(), transfer(0, part, { more: true }), transfer(1)], "not-allowed"],
    [[consumer(), transfer(0)], "not-allowed"],
    [[frame("begin", WINDOWS)], "not-allowed"],
    [[frame("end", {}, { channel: 1 })], "not-allowed"],
    [[open()], "not-allowed"],
    [[transfer(0)], "session:unattached-handle"],
    [[producer(), producer()], "session:handle-in-use"],
    [range(1001).map((handle) => producer(handle)), "resource-limit-exceeded"],
    [[frame("begin", WINDOWS)], "not-allowed", SIGN_IN],
    [[open({ max_frame_size: 8 })], "invalid-field", SIGN_IN],
    [[open({ idle_time_out: 1 })], "invalid-field", SIGN_IN],
  ]) {
    const raw = new RawAmqp(amqpUrl, start, ...parts);
    const { error } = (await raw.until("close")).fields;
    expect(error.condition, error.description).toBe(`amqp:${condition}`);
    await raw.closed;
  }
  expect([await bystander.send("q", { body: 1 }), await take(client, "q")]).toEqual(["accepted", [1]]);
});

test("a bad message is rejected, an aborted one is dropped, and credit cannot be overdrawn", async ({
  amqp,
  client,
}) => {
  const raw = new RawAmqp((await amqp({ maxBodyBytes: 2000 })).amqpUrl, hello(), producer());
  const bad = ["005377 f0 00000005 00030000 40", "005377 a1 01 ff", "005377 a1 09 61", "005399 40", "40", "005375 40"];
  for (const [id, bytes] of bad.entries()) {
    raw.send(transfer(id, hex(bytes)));
    expect((await raw.until("disposition")).fields.state.value[0].value[0].value, bytes).toBe("amqp:decode-error");
  }
  const whole = message("x".repeat(1500));
  raw.send(transfer(6, whole, { more: true }), transfer(6, undefined, { aborted: true }));
  raw.send(transfer(7, whole.subarray(0, 9), { more: true }), transfer(undefined, whole.subarray(9)));
  expect((await raw.until("disposition")).fields).toMatchObject({ first: 7, last: 7 });
  expect(await take(client, "q")).toEqual(["x".repeat(1500)]);

  // An unfinished write frees no credit.
  const waiting = [];
  client.enqueue = () => new Promise((resolve) => waiting.push(resolve));
  raw.send(producer(1), ...range(1001).map((n) => transfer(8 + n, message(n), { handle: 1 })));
  raw.send(frame("flow", { ...WINDOWS, echo: true }));
  while ((await raw.until("flow")).fields.handle !== undefined);
  expect(waiting).toHaveLength(1000);
  for (const resolve of waiting) resolve();
  expect((await raw.until("detach")).fields.error.condition).toBe("amqp:link:transfer-limit-exceeded");
});

test("a client's window and frame size hold, and a range may be as wide as it likes", async ({ amqp, client }) => {
  await client.enqueueMany("q", [{ payload: "x".repeat(1000) }, ...bulk(1)]);
  const [narrow, { amqpUrl }] = [{ incoming_window: 2 }, await amqp()];
  const raw = new RawAmqp(
    amqpUrl,
    hello({ max_frame_size: 512 }, narrow),
    consumer(),
    credit(5, { ...narrow, drain: true }),
  );
  await raw.until("begin");
  const early = await raw.take(3);
  raw.send(frame("flow", { ...WINDOWS, next_incoming_id: 2, incoming_window: 0, echo: true }));
  const echo = await raw.next();
  raw.send(frame("flow", { ...WINDOWS, next_incoming_id: 2 }));
  const all = [...early, echo, ...(await raw.take(3))];
  expect(all.map(({ name }) => name).join(" ")).toBe("attach transfer transfer flow transfer transfer flow");
  expect(Math.max(...all.map(({ bytes }) => bytes.length))).toBeLessThanOrEqual(512);
  expect(rhea.message.decode(Buffer.concat([1, 2, 4].map((at) => all[at].payload))).body).toBe("x".repeat(1000));
  expect(all[6].fields).toMatchObject({ delivery_count: 5, link_credit: 0, drain: true });
  raw.send(frame("disposition", { role: true, first: 1, last: 2 ** 31, settled: true, state: ACCEPTED }));
  await untilStats(client, "q", { running: 1, done: 1 });
});

test("what has arrived is stored after the client leaves", async ({ amqp, client }) => {
  const sent = range(300).map((n) => transfer(n, message(n)));
  new RawAmqp(
    (await amqp()).amqpUrl,
    hello(),
    producer(),
    ...sent,
    transfer(300, message(1), { more: true }),
  ).socket.end();
  await untilStats(client, "q", { ready: 300 });
  expect(await take(client, "q")).toEqual(range(300));
});

test("heartbeats go out, and a silent client is dropped", async ({ amqp, client }) => {
  const { id } = await client.enqueue("q", 1);
  const { amqpUrl } = await amqp({ amqp: { idleTimeout: 400 } });
  const raw = new RawAmqp(amqpUrl, hello({ idle_time_out: 100 }), consumer(), credit(1));
  expect((await raw.until("open")).fields.idle_time_out).toBe(200);
  await raw.until("heartbeat");
  expect((await raw.until("close")).fields.error.condition).toBe("amqp:resource-limit-exceeded");
  expect(await client.jobs.get(id)).toMatchObject({ state: "ready", errors: [{}] });
});

test("strangers and those that never read are dropped, and keep nobody out", async ({ amqp, client }) => {
  const few = await amqp({ maxConnections: 1 });
  const stranger = new RawAmqp(few.amqpUrl, SASL_HEADER);
  await stranger.until("sasl_mechanisms");
  await connectAmqp(few.amqpUrl);
  await stranger.closed;
  expect((await new RawAmqp(few.amqpUrl, hello()).until("sasl_outcome")).fields.code).toBe(4);

  const { amqpUrl } = await amqp({ stallTimeout: 300 });
  const silent = new RawAmqp(amqpUrl);
  const [{ id }] = await client.enqueueMany("q", bulk(12, { payload: "x".repeat(1_000_000) }));
  const deaf = new RawAmqp(amqpUrl, hello(), consumer(), credit(100));
  deaf.socket.pause();
  await expect
    .poll(async () => (await client.jobs.list("q", { limit: 1, state: "ready" })).jobs[0])
    .toMatchObject({ id, attempt: 1 });
  await untilStats(client, "q", { ready: 12 });
  await silent.closed;
  deaf.socket.destroy();
});

test("damaged conversations print nothing, and none is an error of the server's", async ({ amqp }) => {
  const noise = ["warn", "error", "trace"].map((name) => vi.spyOn(console, name));
  const logger = { debug() {}, info() {}, warn: vi.fn(), error: vi.fn() };
  const [{ amqpUrl }, random] = [await amqp({ logger }), seeded(7)];
  const error = { condition: "a:b", description: "c" };
  const rich = { body: { a: [1.5] }, message_id: "m", ttl: 9999, application_properties: { n: 1 } };
  const conversation = Buffer.concat([
    ...[hello({ idle_time_out: 2 ** 32 - 1 }), consumer(), credit(1, { drain: true }), producer(1)],
    transfer(0, rhea.message.encode(rich), { handle: 1 }),
    frame("disposition", { role: true, first: 0, state: rhea.message.rejected({ error }).described() }),
    ...[frame("detach", { handle: 0, error }), frame("end", { error }), frame("close", { error })],
  ]);
  for (const _ of range(Number(process.env.AMQP_ROUNDS ?? 150))) {
    const bytes = Buffer.from(conversation);
    bytes[SIGN_IN.length + random(bytes.length - SIGN_IN.length)] = random(256);
    const raw = new RawAmqp(amqpUrl, bytes);
    raw.socket.end();
    await raw.until("close");
  }
  expect([...noise, logger.warn, logger.error].flatMap((spy) => spy.mock.calls)).toEqual([]);
  for (const spy of noise) spy.mockRestore();
});
