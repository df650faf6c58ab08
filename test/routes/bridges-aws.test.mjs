import { vi } from "vitest";
import { callAws } from "../../dist/bridges/aws/calls.js";
import { eventbridge } from "../../dist/bridges/eventbridge.js";
import { sns } from "../../dist/bridges/sns.js";
import { sqs } from "../../dist/bridges/sqs.js";
import { arnOf, KEYS, text } from "../support/aws.mjs";
import { AWKWARD, contentOf, drain, message, NEVER, outcomesOf, takeAll, test } from "../support/bridges.mjs";
import { errorOf, expect, forever, payloads, range, untilStats } from "../support/test.mjs";

async function topicInto(aws, name) {
  const Attributes = name.endsWith(".fifo") ? { FifoTopic: "true" } : {};
  const { TopicArn } = await aws.sns.createTopic({ Name: name, Attributes });
  const raw = { RawMessageDelivery: "true" };
  await aws.sns.subscribe({ TopicArn, Protocol: "sqs", Endpoint: arnOf(name), Attributes: raw });
}

test.for([
  ["sqs", "q"],
  ["sqs", "q.fifo"],
  ["sns", "q"],
  ["sns", "q.fifo"],
])("%s to %s: bodies, headers and order keys come back intact", async ([service, name], { aws, open, client }) => {
  await aws.create(name);
  if (service === "sns") await topicInto(aws, name);
  const sink = await open.sink({ sqs, sns }[service], aws.urlOf(service, name));
  await Promise.all(AWKWARD.map((one) => sink.send(one)));
  const taken = await drain(await open.source(sqs, aws.urlOf("sqs", name)), AWKWARD.length);
  expect(taken.map(contentOf)).toEqual(AWKWARD.map(contentOf));
  await untilStats(client, name, { done: AWKWARD.length });
});

test("plain messages look ordinary to SQS's clients, in both directions", async ({ aws, open }) => {
  const queue = await aws.create("q");
  const headers = { b: "AP8=", colour: "red", n: "7", "aftercommit-types": '{"b":"Binary","n":"Number"}' };
  const MessageAttributes = {
    n: text("7", "Number"),
    colour: text("red"),
    b: { DataType: "Binary", BinaryValue: Uint8Array.of(0, 255) },
  };
  const sink = await open.sink(sqs, aws.urlOf("sqs", "q"));
  await Promise.all([sink.send(message({ a: 1 }, { headers, id: "1" })), sink.send(message("hello"))]);
  expect((await queue.receive()).map((one) => [one.Body, one.MessageAttributes])).toEqual([
    ['{"a":1}', MessageAttributes],
    ["hello", undefined],
  ]);

  const { MessageId } = await queue.send("[1.0]", { MessageAttributes, MessageGroupId: "tenant" });
  const [taken] = await drain(await open.source(sqs, aws.urlOf("sqs", "q")), 1);
  expect(contentOf(taken)).toEqual(contentOf(message([1], { jsonText: "[1.0]", headers })));
  expect(taken.id).toBe(MessageId);
});

test("a FIFO queue drops a repeated id, and gives back only a bridge's ids", async ({ aws, open, client }) => {
  const queue = await aws.create("q.fifo");
  const sink = await open.sink(sqs, aws.urlOf("sqs", "q.fifo"));
  for (const id of ["one", "one", "é", "é"]) await sink.send(message(id, { id, orderKey: "k" }));
  const { MessageId } = await queue.send("theirs", { MessageGroupId: "k", MessageDeduplicationId: "reused" });
  const taken = await drain(await open.source(sqs, aws.urlOf("sqs", "q.fifo")), 3);
  expect(taken.map(({ payload, orderKey, id }) => [payload, orderKey, id])).toEqual([
    ["one", "k", "one"],
    ["é", "k", expect.stringMatching(/^[\da-f]{64}$/)],
    ["theirs", "k", MessageId],
  ]);
  await untilStats(client, "q.fifo", { done: 3 });
});

test("what is released or held at closing comes again, with its id", async ({ aws, open, client }) => {
  const queue = await aws.create("q");
  for (const at of range(3)) await queue.send(`${at}`);
  const source = await open.source(sqs, aws.urlOf("sqs", "q", "&visibility=3600"));
  const first = await takeAll(source, 3);
  await first[0].ack();
  await first[1].release();
  expect((await takeAll(source, 1))[0].id).toBe(first[1].id);
  const controller = new AbortController();
  const [aborted, waiting] = [source.take(1, controller.signal), source.take(1, NEVER)];
  controller.abort();
  expect(await aborted).toEqual([]);
  await source.close();
  expect(await waiting).toEqual([]);
  await untilStats(client, "q", { done: 1, ready: 2 });
});

test("a held message has its visibility extended again and again", async ({ aws, open, client, store }) => {
  store.freeze();
  await (await aws.create("q")).send("held");
  const extend = vi.spyOn(client, "extend");
  await takeAll(await open.source(sqs, aws.urlOf("sqs", "q", "&visibility=1")), 1);
  await expect.poll(() => extend.mock.settledResults.filter(({ type }) => type === "fulfilled").length > 1).toBe(true);
  expect(extend).toHaveBeenCalledWith(expect.any(String), 1000);
});

test("each entry fails alone, and only its own faults are permanent", async ({ aws, open, client }) => {
  await aws.create("q", { MaximumMessageSize: "1024" });
  await topicInto(aws, "q");
  const sized = (...sizes) => sizes.map((size) => message("x".repeat(size)));
  const outcomes = async (kind, url, messages) => (await outcomesOf(await open.sink(kind, url), messages)).join();
  const [queue, topic] = [aws.urlOf("sqs", "q"), aws.urlOf("sns", "q")];
  expect(await outcomes(sqs, queue, sized(1, 2000, 2 ** 20 + 1, 2))).toBe("sent,permanent,permanent,sent");
  expect(await outcomes(sns, topic, sized(140_000, 140_000, 270_000, 1))).toBe("sent,sent,permanent,sent");
  await untilStats(client, "q", { ready: 5 });

  await aws.sns.createTopic({ Name: "small", Attributes: { MaximumMessageSize: "1024" } });
  expect(await outcomes(sns, aws.urlOf("sns", "small"), sized(600, 2000, 600))).toBe("sent,permanent,sent");

  expect(await outcomes(sqs, aws.urlOf("sqs", "missing"), sized(1))).toBe("later");
  expect(await outcomes(sns, aws.urlOf("sns", "missing"), sized(1))).toBe("later");
  expect(await outcomes(sqs, queue.replace("admin-secret", "wrong"), sized(1))).toBe("later");
  const source = await open.source(sqs, aws.urlOf("sqs", "missing"));
  expect((await errorOf(source.take(1, NEVER))).name).toBe("QueueDoesNotExist");
});

test("a path before the account belongs to the endpoint", async ({ gateway, newStore, open }) => {
  const spare = await (await newStore("sqlite")).connect();
  const { endpoint } = await gateway({ namespaces: { spare } });
  await spare.enqueue("mail/out", 1);
  const url = `sqs+http://${KEYS}@${new URL(endpoint).host}/ns/spare/000000000000/mail%2Fout?region=us-east-1`;
  await (await open.sink(sqs, url)).send(message(2));
  expect(payloads(await drain(await open.source(sqs, url), 2))).toEqual([1, 2]);
});

test("a call that gets no answer is ended at its deadline", async () => {
  let signal;
  const hang = ({ abortSignal }) => {
    signal = abortSignal;
    return forever();
  };
  expect((await errorOf(callAws(hang, { deadline: 1 }))).message).toMatch(/No answer/);
  expect(signal.aborted).toBe(true);
});

const busUrl = ({ host }, bus = "default") =>
  `eventbridge+http://key:se%2Fcret@${host}/${bus}?region=eu-west-1&source=shop&detail-type=Order+placed`;

test("an event's detail is the payload where it can be, and holds the rest", async ({ standIn, open }) => {
  const sink = await open.sink(eventbridge, busUrl(standIn));
  const about = { id: "7", orderKey: "k", headers: { "aftercommit-hops": "1" } };
  await sink.send(message({ a: 1 }, { jsonText: '{ "a": 1.0 }' }));
  await sink.send(message({ a: 1 }, { jsonText: ' { "a": 1.0 }', ...about }));
  await sink.send(message({}, { id: "8" }));
  for (const payload of [[1], "[1]", Buffer.of(255), { aftercommit: 1 }]) await sink.send(message(payload));
  expect(standIn.events.map(({ Detail }) => Detail)).toEqual([
    '{ "a": 1.0 }',
    `{"aftercommit":${JSON.stringify(about)}, "a": 1.0 }`,
    '{"aftercommit":{"id":"8"}}',
    '{"aftercommit":{"body":"json"},"data":[1]}',
    '{"aftercommit":{"body":"text"},"data":"[1]"}',
    '{"aftercommit":{"body":"bytes"},"data":"/w=="}',
    '{"aftercommit":{"body":"json"},"data":{"aftercommit":1}}',
  ]);
  expect(standIn.events[0]).toMatchObject({ EventBusName: "default", Source: "shop", DetailType: "Order placed" });
  expect(standIn.calls[0]).toMatchObject({ key: "key", region: "eu-west-1" });
  expect(new Set(await outcomesOf(sink, AWKWARD))).toEqual(new Set(["sent"]));
});

test("events go in batches by count and size, in order, and closing waits for them", async ({ standIn, open }) => {
  const sink = await open.sink(eventbridge, busUrl(standIn));
  const sent = outcomesOf(
    sink,
    range(25).map((at) => message({ at, pad: at < 22 ? "" : "x".repeat(200_000) })),
  );
  await sink.close();
  expect(standIn.calls.slice(1).map(({ input }) => input.Entries.length)).toEqual([10, 10, 3, 1, 1]);
  expect(standIn.events.map(({ Detail }) => JSON.parse(Detail).at)).toEqual(range(25));
  expect(new Set(await sent)).toEqual(new Set(["sent"]));
  expect(await outcomesOf(sink, [message({})])).toEqual(["later"]);
});

test("an event that fails within a reply of 200 is not sent", async ({ standIn, open }) => {
  const sink = await open.sink(eventbridge, busUrl(standIn));
  standIn.failEntry = ({ Detail }) => JSON.parse(Detail).code;
  const codes = [undefined, "ThrottlingException", "InternalFailure", "AccessDeniedException", "MalformedDetail"];
  // With its labels, this one is exactly at the limit, which only EventBridge refuses.
  const large = message({ a: "x".repeat(2 ** 20 - 24) });
  expect((await outcomesOf(sink, [...codes.map((code) => message({ code })), large])).join()).toBe(
    "sent,later,later,later,permanent,permanent",
  );
  expect(standIn.calls.splice(0)).toHaveLength(3);

  standIn.failCall = () => "ValidationException";
  const many = range(15).map(() => message({}));
  expect(new Set(await outcomesOf(sink, many))).toEqual(new Set(["later"]));
  expect(standIn.calls).toHaveLength(1);
});

test("a bus that does not exist fails the opening, as its events would vanish", async ({ standIn, open }) => {
  expect((await errorOf(open.sink(eventbridge, busUrl(standIn, "typo")))).name).toBe("ResourceNotFoundException");
  standIn.failCall = (action) => action === "DescribeEventBus" && "AccessDeniedException";
  const arn = "arn:aws:events:eu-west-1:123456789012:event-bus/default";
  await (await open.sink(eventbridge, busUrl(standIn, arn))).send(message({}));
  expect(standIn.events).toMatchObject([{ EventBusName: arn }]);
  expect(open.warnings).toEqual([expect.stringContaining("events:DescribeEventBus")]);
});
