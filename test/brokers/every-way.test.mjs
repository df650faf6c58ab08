import { connectAmqp, data } from "../support/amqp.mjs";
import { test, text } from "../support/aws.mjs";
import { signIn } from "../support/stomp.mjs";
import { expect } from "../support/test.mjs";

const HEADERS = { colour: "red", city: "Zürich 😀" };
const BODIES = ['{ "price": 1.50,\r\n "id": "\\u00e9" }', "plain é text", "12345678901234567890", '"quoted"'];

const pick = (headers) => ({ colour: headers.colour, city: headers.city });
const mapValues = (object, map) => Object.fromEntries(Object.entries(object).map(([name, one]) => [name, map(one)]));

test("a message that enters by one protocol leaves by each other with its body and its headers", async ({
  gateway,
}) => {
  const { api, sns, create } = await gateway({ stomp: { port: 0 }, amqp: { port: 0 } });
  const [stomp, amqp] = [await signIn(api.server.stompUrl), await connectAmqp(api.server.amqpUrl)];
  const queue = await create("q");
  const { TopicArn } = await sns.createTopic({ Name: "t" });
  await api.ok("PUT", "/api/topics/t/subscriptions/q", {});
  const MessageAttributes = mapValues(HEADERS, text);

  const ways = {
    sqs: {
      send: (body) => queue.send(body, { MessageAttributes }),
      async receive() {
        const [message] = await queue.receive();
        await queue.remove(message);
        return [Buffer.from(message.Body), mapValues(message.MessageAttributes, (one) => one.StringValue)];
      },
    },
    sns: { send: (Message) => sns.publish({ TopicArn, Message, MessageAttributes }) },
    stomp: {
      send: (body) =>
        stomp.call("SEND", { destination: "q", "content-length": Buffer.byteLength(body), ...HEADERS }, body),
      async receive() {
        stomp.send("SUBSCRIBE", { destination: "/queue/q", id: 0, ack: "client" });
        const { bytes, headers } = await stomp.next();
        stomp.send("ACK", { id: headers.ack });
        await stomp.call("UNSUBSCRIBE", { id: 0 });
        return [bytes, headers];
      },
    },
    amqp: {
      send: (body) =>
        amqp.send("q", { body: Buffer.isBuffer(body) ? data(body) : body, application_properties: HEADERS }),
      async receive() {
        const { body, application_properties: headers } = await amqp.receive("/queue/q");
        return [Buffer.from(body.content ?? body), headers];
      },
    },
  };
  const leavesBy = async (exit) => ways[exit].receive().then(([bytes, headers]) => [bytes, pick(headers)]);
  const leavesByRest = async () => {
    const [{ payload, encoding, headers, receipt }] = (await api.ok("POST", "/api/queues/q/receive", {})).jobs;
    await api.ok("POST", `/api/receipts/${receipt}/ack`, {});
    return [payload, encoding, pick(headers)];
  };

  for (const [entrance, { send }] of Object.entries(ways)) {
    for (const exit of ["sqs", "stomp", "amqp"]) {
      for (const body of BODIES) {
        await send(body);
        expect(await leavesBy(exit), `${entrance} to ${exit}`).toEqual([Buffer.from(body), HEADERS]);
      }
    }
    await send(BODIES[0]);
    expect(await leavesByRest()).toEqual([{ price: 1.5, id: "é" }, undefined, HEADERS]);
  }

  const bytes = Buffer.of(0, 255, 10, 0);
  const byRest = { payload: bytes.toString("base64"), encoding: "base64", headers: HEADERS };
  for (const send of [ways.stomp.send, ways.amqp.send, () => api.ok("POST", "/api/queues/q/jobs", byRest)]) {
    const arrived = [];
    for (const exit of ["stomp", "amqp", "sqs", "rest"])
      arrived.push(await send(bytes).then(() => (exit === "rest" ? leavesByRest() : leavesBy(exit))));
    expect(arrived).toEqual([
      [bytes, HEADERS],
      [bytes, HEADERS],
      [Buffer.from(byRest.payload), HEADERS],
      [byRest.payload, "base64", HEADERS],
    ]);
  }
  await amqp.close();
});
