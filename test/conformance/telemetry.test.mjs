import { context, metrics, propagation, SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import { W3CTraceContextPropagator } from "@opentelemetry/core";
import { InMemoryMetricExporter, MeterProvider, PeriodicExportingMetricReader } from "@opentelemetry/sdk-metrics";
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-base";
import { defineQueue } from "aftercommit";
import { aborted, test as base, bulk, errorOf, expect, forever, next, take, untilStats } from "../support/test.mjs";

/** The SDK is registered after `client` has connected. */
const test = base.extend({
  sdk: async ({ client: _ }, use) => {
    const spans = new InMemorySpanExporter();
    const exported = new InMemoryMetricExporter(1);
    const meters = new MeterProvider({ readers: [new PeriodicExportingMetricReader({ exporter: exported })] });
    context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
    propagation.setGlobalPropagator(new W3CTraceContextPropagator());
    trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(spans)] }));
    metrics.setGlobalMeterProvider(meters);
    await use({
      spans: (name) => spans.getFinishedSpans().filter((span) => name === undefined || span.name === name),
      async points() {
        await meters.forceFlush();
        const all = exported.getMetrics().at(-1).scopeMetrics[0].metrics;
        return Object.fromEntries(all.map(({ descriptor, dataPoints }) => [descriptor.name, dataPoints]));
      },
    });
    await meters.shutdown();
    for (const api of [context, propagation, trace, metrics]) api.disable();
  },
});

const inSpan = (name, run) =>
  trace.getTracer("test").startActiveSpan(name, (span) => Promise.resolve(run()).finally(() => span.end()));
const idOf = (span) => span.spanContext().spanId;

test("one trace runs from the request through the job to the jobs that it makes", async ({ client, store, sdk }) => {
  await client.subscribe("t", "next");
  const worker = await store.connect();
  await inSpan("start-up", () => worker.work("q", () => inSpan("work", () => worker.publish("t", 1))));
  const { id } = await inSpan("request", () => store.transact(client, (tx) => client.enqueue("q", 1, { tx })));
  worker.work("next", () => {});
  await untilStats(client, "next", { done: 1 });
  await client.jobs.wait(id);

  const chain = ["request", "send q", "process q", "work", "send t", "process next"].map((name) => sdk.spans(name)[0]);
  expect(chain.slice(1).map((span) => span.parentSpanContext.spanId)).toEqual(chain.slice(0, -1).map(idOf));
  const conventions = (type) => ({
    "messaging.system": "aftercommit",
    "messaging.destination.name": "q",
    "messaging.operation.name": type,
    "messaging.operation.type": type,
    "messaging.message.id": id,
  });
  expect(chain[1]).toMatchObject({ kind: SpanKind.PRODUCER, attributes: conventions("send") });
  expect(chain[2]).toMatchObject({
    kind: SpanKind.CONSUMER,
    attributes: conventions("process"),
    links: [{ context: { spanId: idOf(chain[1]) } }],
  });
});

test("a failure marks its span and a snooze does not, and batches and receives link to each origin", async ({
  client,
  sdk,
}) => {
  await errorOf(client.enqueue("refused", 1n));
  await client.enqueueMany("q", bulk(2));
  client.work(defineQueue("q", { retry: { backoff: "1h" } }), (job) =>
    job.payload ? job.snooze("1h") : Promise.reject(new RangeError("too far")),
  );
  await untilStats(client, "q", { scheduled: 2 });
  expect(sdk.spans("send refused")).toMatchObject([
    { status: { code: SpanStatusCode.ERROR }, attributes: { "error.type": "INVALID_PAYLOAD" } },
  ]);
  expect(
    sdk
      .spans("process q")
      .map(({ status, attributes }) => [status.message, attributes["error.type"]])
      .sort(),
  ).toEqual([
    [undefined, undefined],
    ["too far", "RangeError"],
  ]);

  for (const queue of ["many", "many", "pulled"]) await client.enqueue(queue, 1);
  await take(client, "pulled");
  client.workBatch("many", () => {});
  await untilStats(client, "many", { done: 2 });
  const linked = (name) => sdk.spans(name)[0].links.map((link) => link.context.spanId);
  expect([linked("process many"), linked("receive pulled")]).toEqual([
    sdk.spans("send many").map(idOf),
    sdk.spans("send pulled").map(idOf),
  ]);
});

test("carrying the trace can be turned off for a queue or a client, and telemetry altogether", async ({
  client,
  store,
  sdk,
}) => {
  const alone = defineQueue("alone", { carryTrace: false });
  const off = await store.connect({ telemetry: false });
  await off.enqueue("q", 1);
  expect(sdk.spans()).toEqual([]);
  await (await store.connect({ telemetry: { carryTrace: false } })).enqueue("q", 1);
  await client.enqueue(alone, 1);
  const headersOf = async (queue) => (await client.jobs.list(queue)).jobs.map((job) => job.headers);
  expect([await headersOf("q"), await headersOf(alone)]).toEqual([[{}, {}], [{}]]);

  await client.enqueue("alone", "by its name");
  client.work(alone, () => {});
  await untilStats(client, "alone", { done: 2 });
  expect(sdk.spans("process alone").map((span) => [span.parentSpanContext, span.links])).toEqual([
    [undefined, []],
    [undefined, []],
  ]);
});

test("metrics give depth, oldest ready age, wait, run time and outcomes", async ({ client, store, sdk }) => {
  store.freeze();
  const queue = defineQueue("q", { retry: { attempts: 2, backoff: 0 } });
  await client.enqueueMany(queue, bulk(2));
  store.advance(5000);
  const worker = client.work(queue, (job) => (job.payload ? Promise.reject(new Error("no")) : 1));
  await next(client, "dead");
  await worker.stop();
  await client.enqueue(queue, "old");
  store.advance(7000);
  await client.enqueueMany(queue, [
    { payload: "first in line", priority: 1 },
    { payload: "later", delay: "1h" },
  ]);

  const points = await sdk.points();
  const by = (name, attribute) =>
    Object.fromEntries(points[name].map(({ attributes, value }) => [attributes[attribute], value.count ?? value]));
  expect(by("aftercommit.queue.depth", "aftercommit.job.state")).toEqual({
    scheduled: 1,
    blocked: 0,
    ready: 2,
    running: 0,
  });
  expect(by("aftercommit.queue.oldest_ready_age", "messaging.destination.name")).toEqual({ q: 7 });
  expect(by("aftercommit.job.outcomes", "aftercommit.job.outcome")).toEqual({ done: 1, failed: 1, dead: 1 });
  expect(by("messaging.process.duration", "error.type")).toEqual({ undefined: 1, Error: 2 });
  expect(points["aftercommit.job.wait"][0].value).toMatchObject({ count: 3, min: 5 });
  expect([
    points["messaging.client.sent.messages"][0].value,
    points["messaging.client.consumed.messages"][0].value,
  ]).toEqual([5, 3]);
});

test.for([
  ["returns late", (job) => aborted(job.signal)],
  ["never returns", forever],
])("a handler that times out and %s has a failed span", async ([, handler], { client, sdk }) => {
  const queue = defineQueue("q", { timeout: 10, retry: { attempts: 1 } });
  client.work(queue, handler, { abortGrace: 20 });
  await errorOf(client.jobs.wait((await client.enqueue(queue, 1)).id));
  expect(sdk.spans("process q")).toMatchObject([
    { status: { code: SpanStatusCode.ERROR }, attributes: { "error.type": "JOB_TIMEOUT" } },
  ]);
});

base("an idle client reports its gauges to an SDK that comes later", async ({ store }) => {
  await (await store.connect({ telemetry: { gauges: ["*"] } })).enqueue("q", 1);
  const exporter = new InMemoryMetricExporter(1);
  const meters = new MeterProvider({ readers: [new PeriodicExportingMetricReader({ exporter })] });
  metrics.setGlobalMeterProvider(meters);
  const reported = () => meters.forceFlush().then(() => JSON.stringify(exporter.getMetrics()));
  await expect.poll(reported, { timeout: 20_000 }).toContain("aftercommit.queue.depth");
  await meters.shutdown();
  metrics.disable();
});
