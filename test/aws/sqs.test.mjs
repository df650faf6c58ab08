import { defineQueue } from "aftercommit";
import { describe } from "vitest";
import { arnOf, bodies, queueAt, refusalOf, test, text } from "../support/aws.mjs";
import { expect, NO_JOBS, range } from "../support/test.mjs";

const OLD = "AWS.SimpleQueueService.";
const entries = (...all) => all.map((entry, at) => ({ Id: `e${at}`, ...entry }));

describe.for(["json", "query"])("in the %s protocol", (protocol) => {
  test("bodies and attributes come back as they were sent, with AWS's digests", async ({ gateway }) => {
    const queue = await (await gateway({ protocol })).create("q");
    const sent = [
      '{"b": 1.0,  "a":[ ]}',
      "a\r\nb\t<&>'\" + %20 é😀",
      '"quoted"',
      "12345678901234567890",
      "null",
      "x".repeat(2 ** 20),
    ];
    for (const body of sent) await queue.send(body);
    expect(bodies(await queue.receive())).toEqual(sent);

    const one = await queue.send("x", { MessageAttributes: { Foo: text("Bar") } });
    expect(one.MD5OfMessageAttributes).toBe("ae7155c6026991b6d54b11589678bf9c");
    await queue.receive();
    const MessageAttributes = {
      MyAttribute: text("foobar"),
      "n.count": text("1.50", "Number.float"),
      "n.bytes": { DataType: "Binary", BinaryValue: Uint8Array.of(0, 255) },
    };
    const MessageSystemAttributes = { AWSTraceHeader: text("Root=1") };
    const { MessageId, MD5OfMessageAttributes } = await queue.send("x", { MessageAttributes, MessageSystemAttributes });
    const peek = async (more) => (await queue.receive({ VisibilityTimeout: 0, ...more }))[0];
    const Attributes = {
      AWSTraceHeader: "Root=1",
      SenderId: "admin",
      SentTimestamp: expect.stringMatching(/^\d{13}$/),
    };
    expect(await peek()).toMatchObject({ MessageId, MD5OfMessageAttributes, MessageAttributes, Attributes });
    expect((await peek({ MessageAttributeNames: ["MyAttribute"] })).MD5OfMessageAttributes).toBe(
      "adb59cd4678ea5a855436b949cd07ab6",
    );
    expect(Object.keys((await peek({ MessageAttributeNames: ["n.*"] })).MessageAttributes)).toEqual([
      "n.count",
      "n.bytes",
    ]);
    const bare = await peek({ MessageAttributeNames: undefined, MessageSystemAttributeNames: undefined });
    expect(Object.keys(bare).sort()).toEqual(["Body", "MD5OfBody", "MessageId", "ReceiptHandle"]);
  });

  test("batches fail by entry, and delays, visibility and retention follow the clock", async ({ gateway, store }) => {
    const { sqs, create } = await gateway({ protocol });
    const queue = await create("q", { MessageRetentionPeriod: "300" });
    const { QueueUrl } = queue;
    const sent = await sqs.sendMessageBatch({
      QueueUrl,
      Entries: entries(
        { MessageBody: "a" },
        { MessageBody: "\u0000" },
        { MessageBody: "b" },
        { MessageBody: "late", DelaySeconds: 40 },
      ),
    });
    expect(sent.Failed).toMatchObject([{ Id: "e1", Code: "InvalidMessageContents", SenderFault: true }]);
    const [a, b] = await queue.receive();
    expect(await queue.attributes()).toMatchObject({
      ApproximateNumberOfMessages: "0",
      ApproximateNumberOfMessagesNotVisible: "2",
      ApproximateNumberOfMessagesDelayed: "1",
    });
    const hidden = await sqs.changeMessageVisibilityBatch({
      QueueUrl,
      Entries: entries(
        { ReceiptHandle: a.ReceiptHandle, VisibilityTimeout: 100 },
        { ReceiptHandle: "x", VisibilityTimeout: 1 },
      ),
    });
    expect(hidden).toMatchObject({ Successful: [{ Id: "e0" }], Failed: [{ Code: "ReceiptHandleIsInvalid" }] });
    store.advance(41_000);
    expect(await queue.attributes()).toMatchObject({ ApproximateNumberOfMessages: "2" });
    await queue.hide(b, 0);
    // A standard queue takes a change that comes late, and a delete that comes late or twice.
    await queue.hide(b, 5);
    expect(await queue.attributes()).toMatchObject({ ApproximateNumberOfMessages: "1" });
    const removed = await sqs.deleteMessageBatch({ QueueUrl, Entries: entries({ ReceiptHandle: b.ReceiptHandle }) });
    expect(removed.Successful).toEqual([{ Id: "e0" }]);
    await queue.remove(b);
    expect(await refusalOf(queue.hide(b, 5))).toBe("InvalidParameterValue 400");
    expect(bodies(await queue.receive())).toEqual(["late"]);
    store.advance(300_000);
    await queue.attributes();
    expect(await queue.receive()).toEqual([]);
  });

  test("queues are listed, tagged, changed, purged and deleted", async ({ gateway, store }) => {
    const { sqs, create } = await gateway({ protocol });
    const [queue, other] = [await create("a-1", { DelaySeconds: "0" }), await create("a-2"), await create("b")];
    const { QueueUrl } = queue;
    const first = await sqs.listQueues({ QueueNamePrefix: "a-", MaxResults: 1 });
    const second = await sqs.listQueues({ QueueNamePrefix: "a-", MaxResults: 1, NextToken: first.NextToken });
    expect([first.QueueUrls, second.QueueUrls, second.NextToken]).toEqual([[QueueUrl], [other.QueueUrl], undefined]);
    expect(await sqs.getQueueUrl({ QueueName: "a-1" })).toMatchObject({ QueueUrl });
    await sqs.tagQueue({ QueueUrl, Tags: { team: "<shop>", old: "1" } });
    await sqs.untagQueue({ QueueUrl, TagKeys: ["old"] });
    expect((await sqs.listQueueTags({ QueueUrl })).Tags).toEqual({ team: "<shop>" });
    await sqs.addPermission({ QueueUrl, Label: "l", AWSAccountIds: ["1"], Actions: ["SendMessage"] });
    expect(JSON.parse((await queue.attributes()).Policy).Statement).toMatchObject([
      { Sid: "l", Action: "SQS:SendMessage" },
    ]);
    await sqs.removePermission({ QueueUrl, Label: "l" });
    const RedrivePolicy = JSON.stringify({ deadLetterTargetArn: arnOf("a-2"), maxReceiveCount: 3 });
    await sqs.setQueueAttributes({ QueueUrl, Attributes: { VisibilityTimeout: "5", RedrivePolicy } });
    expect(await queue.attributes()).toMatchObject({ VisibilityTimeout: "5", RedrivePolicy, QueueArn: arnOf("a-1") });
    expect(await queue.attributes()).not.toHaveProperty("Policy");
    expect((await sqs.listDeadLetterSourceQueues({ QueueUrl: other.QueueUrl })).queueUrls).toEqual([QueueUrl]);
    await create("a-1", { RedrivePolicy: JSON.stringify({ maxReceiveCount: "3", deadLetterTargetArn: arnOf("a-2") }) });
    expect(await refusalOf(create("a-1", { VisibilityTimeout: "6" }))).toBe("QueueAlreadyExists 400");

    for (const body of ["1", "2", "3", "4"]) await other.send(body);
    const { TaskHandle } = await sqs.startMessageMoveTask({
      SourceArn: arnOf("a-2"),
      DestinationArn: arnOf("b"),
      MaxNumberOfMessagesPerSecond: 1,
    });
    await sqs.cancelMessageMoveTask({ TaskHandle });
    expect((await sqs.listMessageMoveTasks({ SourceArn: arnOf("a-2") })).Results).toMatchObject([
      { Status: "CANCELLED" },
    ]);

    await queue.send("gone");
    await sqs.purgeQueue({ QueueUrl });
    expect(await queue.receive()).toEqual([]);
    expect(await refusalOf(sqs.purgeQueue({ QueueUrl }))).toBe(`${OLD}PurgeQueueInProgress 403`);
    await sqs.deleteQueue({ QueueUrl });
    expect(await refusalOf(queue.send("x"))).toBe(`${OLD}NonExistentQueue 400`);
    expect(await refusalOf(create("a-1"))).toBe(`${OLD}QueueDeletedRecently 400`);
    store.advance(61_000);
    expect(await (await create("a-1")).attributes()).toMatchObject({ VisibilityTimeout: "30" });
  });

  test("bad input gets AWS's code, and stores nothing", async ({ gateway, client }) => {
    const { sqs, create } = await gateway({ protocol });
    const [queue, fifo] = [await create("q"), await create("q.fifo")];
    const batch = (Entries) => sqs.sendMessageBatch({ QueueUrl: queue.QueueUrl, Entries });
    const [good, invalid] = [{ MessageBody: "x" }, "InvalidParameterValue 400"];
    const cases = [
      [() => queue.send(""), "MissingParameter 400"],
      [() => queue.send("\uffff"), "InvalidMessageContents 400"],
      [() => queue.send("x".repeat(2 ** 20 + 1)), invalid],
      [() => queue.send("x", { DelaySeconds: 901 }), invalid],
      [() => queue.send("x", { MessageDeduplicationId: "d" }), invalid],
      [() => queue.send("x", { MessageAttributes: { "AWS.x": text("1") } }), invalid],
      [() => queue.send("x", { MessageAttributes: { n: text("one", "Number") } }), invalid],
      [
        () => queue.send("x", { MessageAttributes: Object.fromEntries(range(11).map((n) => [`a${n}`, text("1")])) }),
        invalid,
      ],
      [() => fifo.send("x", { MessageDeduplicationId: "d" }), "MissingParameter 400"],
      [() => fifo.send("x", { MessageGroupId: "g" }), invalid],
      [() => fifo.send("x", { MessageGroupId: "g", MessageDeduplicationId: "d", DelaySeconds: 1 }), invalid],
      [() => batch([]), `${OLD}EmptyBatchRequest 400`],
      [() => batch(entries(...range(11).map(() => good))), `${OLD}TooManyEntriesInBatchRequest 400`],
      [() => batch(entries(good, { ...good, Id: "e0" })), `${OLD}BatchEntryIdsNotDistinct 400`],
      [() => batch([{ ...good, Id: "a b" }]), `${OLD}InvalidBatchEntryId 400`],
      [() => batch(entries(good, { MessageBody: "x".repeat(2 ** 20) })), `${OLD}BatchRequestTooLong 400`],
      [() => queue.receive({ MaxNumberOfMessages: 11 }), invalid],
      [() => queue.receive({ WaitTimeSeconds: 21 }), invalid],
      [() => queue.remove({ ReceiptHandle: "garbage" }), "ReceiptHandleIsInvalid 404"],
      [() => create("a b"), invalid],
      [() => sqs.createQueue({ QueueName: "x.fifo" }), invalid],
      [() => create("x", { Colour: "red" }), "InvalidAttributeName 400"],
      [() => create("x", { Policy: `{"a":${"[".repeat(20_000)}${"]".repeat(20_000)}}` }), "InvalidAttributeValue 400"],
      [() => create("x", { DelaySeconds: "-1" }), "InvalidAttributeValue 400"],
      [
        () =>
          create("x", { RedrivePolicy: JSON.stringify({ deadLetterTargetArn: arnOf("q.fifo"), maxReceiveCount: 1 }) }),
        invalid,
      ],
      [() => sqs.startMessageMoveTask({ SourceArn: arnOf("none") }), "ResourceNotFoundException 404"],
    ];
    for (const [call, code] of cases) expect(await refusalOf(call), String(call)).toBe(code);
    expect([await client.stats("q"), await client.stats("q.fifo")]).toEqual([NO_JOBS, NO_JOBS]);
    expect((await sqs.listQueues({})).QueueUrls).toHaveLength(2);
  });

  test("a FIFO queue drops duplicates for five minutes, numbers its messages and repeats a receive", async ({
    gateway,
    store,
  }) => {
    const queue = await (await gateway({ protocol })).create("q.fifo");
    const send = (body, MessageGroupId) => queue.send(body, { MessageGroupId, MessageDeduplicationId: body });
    const sent = [await send("a1", "a"), await send("b1", "b"), await send("a2", "a"), await send("a1", "a")];
    expect(sent[3].MessageId).toBe(sent[0].MessageId);
    expect(BigInt(sent[1].SequenceNumber)).toBeGreaterThan(BigInt(sent[0].SequenceNumber));
    const got = await queue.receive({ ReceiveRequestAttemptId: "try" });
    expect(bodies(got)).toEqual(["a1", "a2", "b1"]);
    expect(got[0].Attributes).toMatchObject({
      MessageGroupId: "a",
      MessageDeduplicationId: "a1",
      SequenceNumber: sent[0].SequenceNumber,
    });
    expect(await queue.receive({ ReceiveRequestAttemptId: "try" })).toEqual(got);
    for (const message of got) await queue.remove(message);
    await send("a1", "a");
    expect(await queue.receive()).toEqual([]);
    store.advance(301_000);
    await send("a1", "a");
    expect(bodies(await queue.receive())).toEqual(["a1"]);
  });
});

test("a standard queue serves its groups in turn", async ({ gateway }) => {
  const queue = await (await gateway()).create("q");
  for (const MessageGroupId of ["loud", "loud", "loud", "quiet"]) await queue.send(MessageGroupId, { MessageGroupId });
  expect(bodies(await queue.receive({ MaxNumberOfMessages: 2 })).sort()).toEqual(["loud", "quiet"]);
});

test("jobs and messages are the same thing, under any name and contract", async ({ gateway, client }) => {
  const { sqs } = await gateway();
  const name = "mail/out é";
  await client.enqueueMany(name, [
    { payload: { a: 1 }, headers: { kind: "k" } },
    { payload: "text" },
    { payload: Buffer.of(0, 1) },
    { payload: "" },
  ]);
  const queue = queueAt(sqs, (await sqs.getQueueUrl({ QueueName: name })).QueueUrl);
  expect(queue.QueueUrl).toMatch(/\/000000000000\/mail%2Fout%20%C3%A9$/);
  const got = await queue.receive();
  expect([bodies(got), got[0].MessageAttributes]).toEqual([['{"a":1}', "text", "AAE=", '""'], { kind: text("k") }]);

  await queue.send('{ "b": 2 }', { MessageAttributes: { kind: text("m") } });
  const job = await new Promise((resolve) =>
    client.work(name, ({ payload, headers, jsonText }) => resolve({ payload, headers, jsonText })),
  );
  expect(job).toMatchObject({ payload: { b: 2 }, headers: { kind: "m" }, jsonText: '{ "b": 2 }' });

  await client.declare(defineQueue("typed", { schema: { type: "number" } }));
  await client.declare(defineQueue("typed"));
  expect(await refusalOf(queueAt(sqs, "typed").send("no number"))).toBe("InvalidMessageContents 400");
});

test("a library's queue shows its own policy, and an expired message makes no dead letter", async ({
  gateway,
  client,
  store,
}) => {
  const { sqs, create } = await gateway();
  await client.declare(defineQueue("own", { lease: "2m", retry: { attempts: 3 }, deadLetter: "dead" }));
  const RedrivePolicy = JSON.stringify({ deadLetterTargetArn: arnOf("dead"), maxReceiveCount: 3 });
  expect(await queueAt(sqs, "own").attributes()).toMatchObject({ VisibilityTimeout: "120", RedrivePolicy });

  await create("dead");
  const queue = await create("work", { RedrivePolicy, MessageRetentionPeriod: "60" });
  await queue.send("old");
  store.advance(61_000);
  expect(await queue.receive()).toEqual([]);
  expect([(await client.stats("work")).dead, await client.stats("dead")]).toEqual([1, NO_JOBS]);
});

test("a FIFO queue's dead letters keep their order, and a handle that is superseded hides nothing", async ({
  gateway,
  store,
}) => {
  const { create } = await gateway();
  const dead = await create("dead.fifo");
  const RedrivePolicy = JSON.stringify({ deadLetterTargetArn: arnOf("dead.fifo"), maxReceiveCount: 1 });
  const queue = await create("work.fifo", { RedrivePolicy, ContentBasedDeduplication: "true" });
  for (const body of ["a", "b"]) {
    await queue.send(body, { MessageGroupId: "g" });
    await queue.receive({ VisibilityTimeout: 0 });
  }
  expect([bodies(await dead.receive({ MaxNumberOfMessages: 1 })), await dead.receive()]).toEqual([["a"], []]);

  const standard = await create("standard");
  await standard.send("x");
  const [first] = await standard.receive();
  store.advance(31_000);
  await standard.receive({ WaitTimeSeconds: 20, VisibilityTimeout: 0 });
  expect(await refusalOf(standard.hide(first, 5))).toBe(`${OLD}MessageNotInflight 400`);
});

test("waiting polls share each arrival, and one that was given up takes nothing", async ({ gateway, client }) => {
  const { sqs, create, api } = await gateway({ maxPolls: 3 });
  const queue = await create("q");
  // A poll that asked would itself take one of the places.
  const isFull = async () => /http_open_polls\S* 3$/m.test((await api("GET", "/metrics")).text);
  const leaving = new AbortController();
  const left = sqs
    .receiveMessage({ QueueUrl: queue.QueueUrl, WaitTimeSeconds: 20 }, { abortSignal: leaving.signal })
    .catch(() => {});
  const polls = range(2).map(() => queue.receive({ WaitTimeSeconds: 20, MaxNumberOfMessages: 1 }));
  await expect.poll(isFull).toBe(true);
  expect(await refusalOf(queue.receive({ WaitTimeSeconds: 1 }))).toBe("RequestThrottled 403");
  leaving.abort();
  await left;
  await expect.poll(isFull).toBe(false);
  await client.enqueueMany("q", [{ payload: "a" }, { payload: "b" }]);
  expect(bodies((await Promise.all(polls)).flat()).sort()).toEqual(["a", "b"]);
});
