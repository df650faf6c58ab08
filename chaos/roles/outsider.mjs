// A program that knows only the servers. It sends by each protocol, and consumes by STOMP and AMQP.
import { once } from "node:events";
import { promisify } from "node:util";
import { SQS } from "@aws-sdk/client-sqs";
import rhea from "rhea";
import stompit from "stompit";
import { sleep, TOKEN } from "../rules.mjs";

process.env.AWS_EC2_METADATA_DISABLED = "true";
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";

// stompit repeats a connection's error on a stream that it does not hand out.
process.on("uncaughtException", (error) => {
  if (!error.isTransportError) throw error;
});

const host = "127.0.0.1";
const PATIENCE = 8000;

/** Each opens a connection, and gives its `send` and `close`. */
const PROTOCOLS = {
  async rest({ http }) {
    const headers = { authorization: `Bearer ${TOKEN}`, "content-type": "application/json" };
    const send = async (payload) => {
      const body = JSON.stringify({ payload });
      const reply = await fetch(`http://${host}:${http}/api/queues/inbound/jobs`, { method: "POST", headers, body });
      if (reply.status !== 201) throw new Error(await reply.text());
      await reply.text();
    };
    return { send, close() {} };
  },

  async sqs({ aws }) {
    const credentials = { accessKeyId: "chaos", secretAccessKey: TOKEN };
    const endpoint = `http://${host}:${aws}`;
    // A repeat by the SDK would be a second job.
    const sqs = new SQS({ endpoint, region: "us-east-1", credentials, maxAttempts: 1, useQueueUrlAsEndpoint: false });
    const send = (payload) => sqs.sendMessage({ QueueUrl: "inbound", MessageBody: JSON.stringify(payload) });
    return { send, close: () => sqs.destroy() };
  },

  async stomp({ stomp: port }, onSeen) {
    const connection = await promisify(stompit.connect)({ host, port, connectHeaders: { host, passcode: TOKEN } });
    connection.on("error", () => {});
    connection.subscribe({ destination: "outbound", ack: "client-individual" }, (_, message) =>
      message?.readString("utf-8", (error, text) => {
        if (error) return;
        onSeen(JSON.parse(text));
        connection.ack(message);
      }),
    );
    const send = (payload) =>
      new Promise((onReceipt, onError) => {
        connection.sendString({ destination: "inbound" }, JSON.stringify(payload), { onReceipt, onError });
      });
    return { send, close: () => connection.destroy() };
  },

  async amqp({ amqp: port }, onSeen) {
    const container = rhea.create_container().on("error", () => {});
    const connection = container.connect({ host, port, username: "chaos", password: TOKEN, reconnect: false });
    const broken = once(connection, "disconnected").then(() => Promise.reject(new Error("disconnected")));
    connection.open_receiver({ source: "outbound", credit_window: 50 }).on("message", ({ message: { body } }) => {
      onSeen(body.content ? JSON.parse(body.content) : typeof body === "string" ? JSON.parse(body) : body);
    });
    const sender = connection.open_sender("inbound");
    await Promise.race([once(sender, "sendable"), broken]);
    let settle;
    broken.catch((error) => settle?.reject(error));
    sender.on("accepted", () => settle.resolve()).on("rejected", () => settle.reject(new Error("rejected")));
    const send = (payload) =>
      new Promise((resolve, reject) => {
        settle = { resolve, reject };
        sender.send({ body: JSON.stringify(payload), content_type: "application/json" });
      });
    return { send, close: () => connection.socket?.destroy() };
  },
};

function inTime(work) {
  let timer;
  const late = new Promise((_, reject) => {
    timer = setTimeout(reject, PATIENCE, new Error("no answer"));
  });
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}

export default async function outsider({ name, servers, control, random, note, rest }) {
  let count = 0;
  // It changes connections now and then, which also ends one that has broken unnoticed.
  const use = async ({ send }) => {
    for (let left = 200; left > 0; left--, await sleep(random(4 * rest))) {
      if (control.isOver || control.isHeld) continue;
      const id = `${name}.${++count}`;
      note("try", { id, names: [id] });
      await inTime(send({ n: id }));
      note("committed", { id });
    }
  };
  const run = async (open) => {
    for (; ; await sleep(100)) {
      let link;
      try {
        link = await inTime(open(servers[random(servers.length)], ({ n }) => note("seen", { n })));
        await use(link);
      } catch (error) {
        note("error", { code: error.code, message: `from outside: ${error.message}` });
      }
      link?.close();
    }
  };
  for (const open of Object.values(PROTOCOLS)) void run(open);
}
