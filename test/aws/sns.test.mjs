import { arnOf, bodies, refusalOf, test, text } from "../support/aws.mjs";
import { call } from "../support/server.mjs";
import { expect, NO_JOBS, take } from "../support/test.mjs";

test("queues get envelopes or raw messages, by filters on attributes and on the body", async ({ gateway, client }) => {
  const { sns, create, api, endpoint } = await gateway();
  const { TopicArn } = await sns.createTopic({ Name: "orders" });
  const subscribed = async (name, Attributes) => {
    const queue = await create(name);
    await sns.subscribe({ TopicArn, Protocol: "sqs", Endpoint: arnOf(name), Attributes });
    return queue;
  };
  const raw = { RawMessageDelivery: "true" };
  const all = await subscribed("all");
  const large = await subscribed("large", {
    ...raw,
    FilterPolicy: '{"total":[{"numeric":[">",100]}],"tags":["gift"]}',
  });
  const dutch = await subscribed("dutch", {
    ...raw,
    FilterPolicy: '{"to":{"land":["NL"]}}',
    FilterPolicyScope: "MessageBody",
  });
  const Message = '{"to": {"land": "DE"}}';
  const MessageAttributes = { total: text("150", "Number"), tags: text('["new","gift"]', "String.Array") };
  const { MessageId } = await sns.publish({ TopicArn, Message, Subject: "Hello", MessageAttributes });
  const [enveloped] = await all.receive();
  const envelope = JSON.parse(enveloped.Body);
  expect(envelope).toMatchObject({
    Type: "Notification",
    MessageId,
    TopicArn,
    Subject: "Hello",
    Message,
    MessageAttributes: { total: { Type: "Number", Value: "150" } },
  });
  expect(await large.receive()).toMatchObject([{ Body: Message, MessageAttributes }]);
  await all.remove(enveloped);
  expect((await api.get(`/api/topics/orders/messages/${MessageId}`)).deliveries).toMatchObject([
    { queue: "all", state: "done" },
    { queue: "large", state: "running" },
  ]);

  const PublishBatchRequestEntries = [
    { Id: "a", Message: '{"to":{"land":"NL"}}' },
    { Id: "b", Message: "x", Subject: "two\nlines" },
  ];
  expect(await sns.publishBatch({ TopicArn, PublishBatchRequestEntries })).toMatchObject({
    Successful: [{ Id: "a" }],
    Failed: [{ Id: "b", Code: "InvalidParameter" }],
  });
  expect([bodies(await dutch.receive()), await large.receive()]).toEqual([['{"to":{"land":"NL"}}'], []]);
  expect(await take(client, "all")).toEqual([{ to: { land: "NL" } }]);
  await sns.publish({ TopicArn, MessageStructure: "json", Message: '{"default":"any","sqs":"for queues"}' });
  await client.publish("orders", { from: "the library" });
  expect(bodies(await all.receive()).map((body) => JSON.parse(body).Message)).toEqual([
    "for queues",
    '{"from":"the library"}',
  ]);

  const link = envelope.UnsubscribeURL.slice(endpoint.length);
  expect((await call(endpoint, "GET", link.replace(/.$/, "x"), undefined, { token: null })).status).toBe(403);
  expect((await call(endpoint, "GET", link, undefined, { token: null })).status).toBe(200);
  const { Subscriptions } = await sns.listSubscriptionsByTopic({ TopicArn });
  expect(Subscriptions.map(({ Endpoint }) => Endpoint).sort()).toEqual([arnOf("dutch"), arnOf("large")]);
  await sns.subscribe({ TopicArn, Protocol: "sqs", Endpoint: arnOf("all") });
  await call(endpoint, "GET", link, undefined, { token: null });
  expect((await sns.listSubscriptionsByTopic({ TopicArn })).Subscriptions).toHaveLength(3);
});

test("a queue's delay and retention hold for what a topic delivers", async ({ gateway, client }) => {
  const { sns, sqs, create } = await gateway();
  const { QueueUrl } = await create("q", { DelaySeconds: "10" });
  const { TopicArn } = await sns.createTopic({ Name: "t" });
  await sns.subscribe({ TopicArn, Protocol: "sqs", Endpoint: arnOf("q") });
  await sns.publish({ TopicArn, Message: "first" });
  await sqs.setQueueAttributes({ QueueUrl, Attributes: { DelaySeconds: "20", MessageRetentionPeriod: "60" } });
  await sns.publish({ TopicArn, Message: "second" });
  await client.publish("t", "timed", { delay: "1h" });
  const times = (await client.jobs.list("q")).jobs.map(({ createdAt, runAt, expiresAt }) => [
    runAt - createdAt,
    expiresAt && expiresAt - createdAt,
  ]);
  expect(times).toEqual([
    [10_000, 345_600_000],
    [20_000, 60_000],
    [3_600_000, undefined],
  ]);
});

test("a FIFO topic drops a repeat that would pass another filter", async ({ gateway, client, store }) => {
  const { sns, create } = await gateway();
  await create("red.fifo");
  const { TopicArn } = await sns.createTopic({ Name: "t.fifo", Attributes: { FifoTopic: "true" } });
  const Attributes = { FilterPolicy: '{"colour":["red"]}' };
  await sns.subscribe({ TopicArn, Protocol: "sqs", Endpoint: arnOf("red.fifo"), Attributes });
  const message = { TopicArn, Message: "m", MessageGroupId: "g", MessageDeduplicationId: "d" };
  const publish = async (colour) =>
    (await sns.publish({ ...message, MessageAttributes: { colour: text(colour) } })).MessageId;
  expect(await publish("blue")).toBe(await publish("red"));
  expect(await client.stats("red.fifo")).toEqual(NO_JOBS);
  store.advance(301_000);
  await publish("red");
  expect(await take(client, "red.fifo")).toEqual(["m"]);
});

test("topics and subscriptions keep attributes and tags, and bad input gets SNS's codes", async ({
  gateway,
  client,
}) => {
  const { sns, create } = await gateway();
  await Promise.all([create("q"), create("q.fifo")]);
  const { TopicArn } = await sns.createTopic({ Name: "t", Tags: [{ Key: "a", Value: "1" }] });
  const ResourceArn = TopicArn;
  await sns.tagResource({ ResourceArn, Tags: [{ Key: "b", Value: "<2>" }] });
  await sns.untagResource({ ResourceArn, TagKeys: ["a"] });
  expect((await sns.listTagsForResource({ ResourceArn })).Tags).toEqual([{ Key: "b", Value: "<2>" }]);
  await sns.setTopicAttributes({ TopicArn, AttributeName: "DisplayName", AttributeValue: "T" });
  await sns.addPermission({ TopicArn, Label: "l", AWSAccountId: ["1"], ActionName: ["Publish"] });
  const subscribe = (more) => sns.subscribe({ TopicArn, Protocol: "sqs", Endpoint: arnOf("q"), ...more });
  const { SubscriptionArn } = await subscribe();
  expect(await subscribe()).toMatchObject({ SubscriptionArn });
  expect((await sns.getTopicAttributes({ TopicArn })).Attributes).toMatchObject({
    DisplayName: "T",
    SubscriptionsConfirmed: "1",
    Policy: expect.stringContaining("SNS:Publish"),
  });
  await sns.removePermission({ TopicArn, Label: "l" });
  const set = (AttributeName, AttributeValue) =>
    sns.setSubscriptionAttributes({ SubscriptionArn, AttributeName, AttributeValue });
  await set("RawMessageDelivery", "true");
  expect((await sns.getSubscriptionAttributes({ SubscriptionArn })).Attributes).toMatchObject({
    RawMessageDelivery: "true",
    TopicArn,
  });

  const invalid = "InvalidParameter 400";
  const cases = [
    [() => sns.createTopic({ Name: "a b" }), invalid],
    [() => sns.createTopic({ Name: "t", Attributes: { DisplayName: "other" } }), invalid],
    [() => sns.publish({ TopicArn: `${TopicArn}x`, Message: "x" }), "NotFound 404"],
    [() => sns.publish({ TopicArn, Message: "" }), invalid],
    [() => sns.publish({ TopicArn, Message: "x".repeat(262_145) }), invalid],
    [() => sns.publish({ TopicArn, Message: "{}", MessageStructure: "json" }), invalid],
    [
      () => sns.publish({ TopicArn, Message: "x", MessageAttributes: { n: text("x", "Number") } }),
      "ParameterValueInvalid 400",
    ],
    [() => sns.publishBatch({ TopicArn, PublishBatchRequestEntries: [] }), "EmptyBatchRequest 400"],
    [() => subscribe({ Endpoint: arnOf("q.fifo") }), invalid],
    [() => subscribe({ Protocol: "email" }), invalid],
    [() => subscribe({ Attributes: { RawMessageDelivery: "false" } }), invalid],
    [() => set("RedrivePolicy", '{"deadLetterTargetArn":{"toString":1}}'), invalid],
    [() => set("DeliveryPolicy", '{"requestPolicy":{"headerContentType":5}}'), invalid],
    [() => set("DeliveryPolicy", '{"healthyRetryPolicy":{"backoffFunction":{"toString":1}}}'), invalid],
    [() => set("FilterPolicy", '{"a":[]}'), invalid],
    [() => sns.listTagsForResource({ ResourceArn: `${TopicArn}x` }), "ResourceNotFound 404"],
  ];
  for (const [send, code] of cases) expect(await refusalOf(send), String(send)).toBe(code);
  expect(await client.stats("q")).toEqual(NO_JOBS);

  expect((await sns.listTopics({})).Topics).toEqual([{ TopicArn }]);
  await sns.unsubscribe({ SubscriptionArn });
  expect((await sns.listSubscriptions({})).Subscriptions).toEqual([]);
  await subscribe();
  await sns.deleteTopic({ TopicArn });
  expect([(await sns.listTopics({})).Topics, await client.subscriptions.list()]).toEqual([[], []]);
});
