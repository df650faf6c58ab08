import { connect, defineQueue } from "aftercommit";
import { backoffDelay, DEFAULT_BACKOFF } from "../../dist/model/backoff.js";
import { parseDuration, parseInstant } from "../../dist/model/time.js";
import { errorOf, expect, range, test } from "../support/test.mjs";

test.for([
  ["retry", () => defineQueue("q", { retries: 3 })],
  ["attempts", () => defineQueue("q", { retry: { attemps: 3 } })],
  ["factor", () => defineQueue("q", { retry: { backoff: { facter: 3 } } })],
  ["cancelled", () => defineQueue("q", { retention: { canceled: "1d" } })],
  ["timeout", () => connect("memory:", { timeOut: 1 })],
  ["prefix", () => connect("memory:?prefx=a")],
  ["schema", () => connect("postgres://127.0.0.1:1/db?shema=a")],
  ["runAt", (client) => client.enqueue("q", 1, { run_at: 1 })],
  ["payload", (client) => client.enqueueMany("q", [{ paylod: 1 }])],
  ["concurrency", (client) => client.work("q", () => {}, { concurency: 1 })],
  ["wait", (client) => client.receive("q", { wiat: 1 })],
  ["state", (client) => client.jobs.list("q", { states: [] })],
  ["tenantLimit", () => defineQueue("q", { tenantLimits: {} })],
  ["window", (client) => client.enqueue("q", 1, { dedup: { key: "k", windw: 1 } })],
  ["groupBy", (client) => client.workBatch("q", () => {}, { groupby: "a" })],
  ["timezone", (client) => client.schedule("s", { queue: "q", every: "1m", timeZone: "UTC" })],
  ["tenant", (client) => client.queues.pause("q", { tenants: "a" })],
  ["grace", (client) => client.close({ graceful: true })],
])("an unknown option is refused with the nearest name, %s", async ([nearest, call], { client }) => {
  expect(await errorOf(() => call(client))).toMatchObject({
    code: "UNKNOWN_OPTION",
    message: expect.stringContaining(`Did you mean "${nearest}"?`),
  });
});

test.for([
  ["give defineQueue the option retry.attempts.", (client) => client.enqueue("q", 1, { attempts: 3 })],
  ["the option retry.backoff.", (client) => client.enqueueMany("q", [{ payload: 1, backoff: "1s" }])],
  ["the option retention.", (client) => client.publish("t", 1, { removeOnComplete: true })],
  ["give dedup: { key }.", (client) => client.enqueue("q", 1, { jobId: "a" })],
  ["It goes inside retry.", () => defineQueue("q", { attempts: 3 })],
  ['"tz". The choices are queue,', (client) => client.schedule("s", { queue: "q", every: "1m", tz: "UTC" })],
])("an option from another queue is answered with: %s", async ([advice, call], { client }) => {
  expect(await errorOf(() => call(client))).toMatchObject({
    code: "UNKNOWN_OPTION",
    message: expect.stringContaining(advice),
  });
});

test("a value in place of the options is refused, and not passed over", async ({ client }) => {
  await client.enqueue("q", 1);
  const [delivery] = await client.receive("q");
  expect((await errorOf(delivery.nack(new Error("no")))).message).toContain("such as { error }");
  expect((await errorOf(client.enqueue("q", 2, new Date()))).message).toContain("an instance of Date");
  expect((await errorOf(client.receive("q", new AbortController().signal))).code).toBe("INVALID_OPTION");
  expect(await client.stats("q")).toMatchObject({ ready: 0, running: 1 });
});

test("an error of publishMany names the message", async ({ client }) => {
  const messages = [{ payload: 1 }, { payload: 2, delay: "soon" }];
  expect((await errorOf(client.publishMany("t", messages))).field).toBe("messages[1].delay");
  expect((await errorOf(client.publishMany("t", {}))).field).toBe("messages");
});

test.for(["redis", "mysql"])('a %s URL whose password is cut short at a "?" is refused without it', async (scheme) => {
  // Such a URL reads as a host, a port and a query.
  const error = await errorOf(connect(`${scheme}://127.0.0.1:1?hunter2@127.0.0.1:1/0`));
  expect(error).toMatchObject({ code: "INVALID_ARGUMENT", message: expect.stringContaining("Percent-encode") });
  expect(error.message).not.toContain("hunter2");
});

test.for([
  ["queue", "", {}],
  ["queue", "x".repeat(201), {}],
  ["queue", "orders.*", {}],
  ["schema", "q", { schema: "object" }],
  ["retry.attempts", "q", { retry: { attempts: 0 } }],
  ["retry.backoff[1]", "q", { retry: { backoff: [1, "soon"] } }],
  ["lease", "q", { lease: 1 }],
  ["timeout", "q", { timeout: "5 minutes" }],
  ["retention.dead", "q", { retention: { dead: "always" } }],
  ["deadLetter", "q", { deadLetter: "q" }],
  ["order.dead", "q", { order: { dead: "ignore" } }],
  ["limit", "q", { limit: 5 }],
  ["limit.concurrency", "q", { limit: { concurrency: 0 } }],
  ["tenantLimit.rate.per", "q", { tenantLimit: { rate: { max: 1 } } }],
  ["load", "q", { load: 0.5 }],
  ["pin.instances", "q", { pin: { instances: [] } }],
])("defineQueue names a bad %s", async ([field, name, options]) => {
  expect(await errorOf(() => defineQueue(name, options))).toMatchObject({ code: "INVALID_OPTION", field });
});

test.for([
  ["orderKey", (client) => client.enqueue("q", 1, { orderKey: 7 })],
  ["cost", (client) => client.enqueue("q", 1, { cost: 0 })],
  ["dedup.key", (client) => client.enqueue("q", 1, { dedup: { key: "" } })],
  ["dedup.window", (client) => client.enqueue("q", 1, { dedup: { key: "k", mode: "throttle" } })],
  ["concurrency.max", (client) => client.work("q", () => {}, { concurrency: { min: 5, max: 2 } })],
  ["queue", (client) => client.work([], () => {})],
  ["size", (client) => client.workBatch("q", () => {}, { size: 1001 })],
  ["tenant", (client) => client.queues.pause("q", { tenant: undefined })],
  ["tenants.a.concurrency", (client) => client.queues.setLimits("q", { tenants: { a: { concurrency: -1 } } })],
  ["queueOrder", () => connect("memory:", { queueOrder: "random" })],
])("flow control names a bad %s", async ([field, call], { client }) => {
  expect(await errorOf(() => call(client))).toMatchObject({ field });
  expect(await client.queues.list()).toEqual([]);
});

test("durations and times are read exactly, or refused", () => {
  const durations = [250, "500ms", "1.5s", "5m", "2h", "7d"].map((text) => parseDuration(text, "x"));
  expect(durations).toEqual([250, 500, 1500, 300_000, 7_200_000, 604_800_000]);
  for (const bad of [-1, Number.NaN, Infinity, "5", "5M", "1w", null])
    expect(() => parseDuration(bad, "x")).toThrow(/^x must/);
  expect(parseInstant("2030-01-31T09:00+05:30", "x")).toBe(Date.UTC(2030, 0, 31, 3, 30));
  for (const bad of ["2030-01-31T09:00:00", "2030-02-30T09:00:00Z", "tomorrow", new Date(Number.NaN), 1_900_000_000]) {
    expect(() => parseInstant(bad, "x")).toThrow(/^x must/);
  }
});

test.for([
  [1, 1000],
  [4, 8000],
  [13, 3_600_000],
  [2 ** 40, 3_600_000],
])("the default wait after attempt %d spreads below %d ms", ([attempt, most]) => {
  const waits = range(200).map(() => backoffDelay(DEFAULT_BACKOFF, attempt));
  expect(Math.max(...waits)).toBeLessThanOrEqual(most);
  expect(Math.min(...waits)).toBeGreaterThanOrEqual(most * 0.75);
  expect(new Set(waits).size).toBeGreaterThan(20);
});
