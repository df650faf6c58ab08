// What SQS and SNS ask of a store.
import { arnOf, bodies, refusalOf, test } from "../support/aws.mjs";
import { expect } from "../support/test.mjs";

test("an SQS message is hidden, comes back, becomes a dead letter and is moved home", async ({ gateway, store }) => {
  const { sqs, create } = await gateway();
  const dead = await create("dead");
  const RedrivePolicy = JSON.stringify({ deadLetterTargetArn: arnOf("dead"), maxReceiveCount: 2 });
  const queue = await create("work", { RedrivePolicy });
  const body = '{ "price": 1.50 }';
  const { MessageId } = await queue.send(body);
  const [first] = await queue.receive();
  expect(await queue.receive()).toEqual([]);
  store.advance(31_000);
  const [second] = await queue.receive({ WaitTimeSeconds: 20 });
  expect(second).toMatchObject({ MessageId, Body: body, Attributes: { ApproximateReceiveCount: "2" } });
  await queue.remove(first);
  await queue.hide(second, 0);
  const [letter] = await dead.receive({ WaitTimeSeconds: 20 });
  const Attributes = { ApproximateReceiveCount: "3", DeadLetterQueueSourceArn: arnOf("work") };
  expect(letter).toMatchObject({ MessageId, Body: body, Attributes });
  store.advance(31_000);

  await sqs.startMessageMoveTask({ SourceArn: arnOf("dead") });
  const [moved] = await queue.receive({ WaitTimeSeconds: 20 });
  expect(moved).toMatchObject({ Body: body, Attributes: { ApproximateReceiveCount: "1" } });
  await expect
    .poll(async () => (await sqs.listMessageMoveTasks({ SourceArn: arnOf("dead") })).Results)
    .toMatchObject([{ Status: "COMPLETED", ApproximateNumberOfMessagesMoved: 1 }]);
  expect(await dead.attributes()).toMatchObject({ ApproximateNumberOfMessages: "0" });
});

test("a FIFO topic fills a FIFO queue once and in order, and a group waits for all that is in flight", async ({
  gateway,
  store,
}) => {
  const { sns, create } = await gateway();
  const queue = await create("work.fifo");
  const { TopicArn } = await sns.createTopic({
    Name: "events.fifo",
    Attributes: { FifoTopic: "true", ContentBasedDeduplication: "true" },
  });
  await sns.subscribe({
    TopicArn,
    Protocol: "sqs",
    Endpoint: arnOf("work.fifo"),
    Attributes: { RawMessageDelivery: "true" },
  });
  const ids = [];
  for (const Message of ["a", "b", "a", "c"])
    ids.push((await sns.publish({ TopicArn, Message, MessageGroupId: "g" })).MessageId);
  expect(ids[2]).toBe(ids[0]);
  const [a, b] = await queue.receive({ MaxNumberOfMessages: 2 });
  expect(bodies([a, b])).toEqual(["a", "b"]);
  await queue.remove(a);
  expect(await queue.receive()).toEqual([]);
  store.advance(31_000);
  expect(await refusalOf(queue.remove(b))).toBe("InvalidParameterValue 400");
  expect(bodies(await queue.receive({ WaitTimeSeconds: 20 }))).toEqual(["b", "c"]);
});

test("a shelf loses no update, and forgets what has expired", async ({ client, store }) => {
  const [kept, passing] = [client.shelf("one"), client.shelf("one", { ttl: "1m" })];
  await Promise.all([1, 2, 3, 4].map((step) => kept.update("sum", (sum = 0) => sum + step)));
  await client.shelf("other").set("sum", 0);
  await passing.set("brief", { a: 1 });
  expect([await kept.list(), await passing.get("brief")]).toEqual([new Map([["sum", 10]]), { a: 1 }]);
  store.advance(61_000);
  expect([await kept.get("sum"), await passing.get("brief")]).toEqual([10, undefined]);
  expect(await passing.update("brief", (old) => old ?? "anew")).toBe("anew");
  await kept.set("sum", undefined);
  expect(await kept.list()).toEqual(new Map());
});
