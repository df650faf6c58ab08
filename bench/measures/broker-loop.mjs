import { fork } from "node:child_process";
import { once } from "node:events";
import { promisify } from "node:util";
import { connect } from "aftercommit";
import rhea from "rhea";
import stompit from "stompit";
import { payloadOf } from "../tools.mjs";

const BODY = JSON.stringify(payloadOf(1));
const [host, token] = ["127.0.0.1", "bench"];

/** Each gives a function that sends one message. `onStored` follows its commit, and `onTaken` its acknowledgement. */
const CLIENTS = {
  async stomp(port, inFlight, { onStored, onTaken }) {
    const open = () => promisify(stompit.connect)({ host, port, connectHeaders: { host, passcode: token } });
    const [producer, consumer] = [await open(), await open()];
    for (const one of [producer, consumer])
      one
        .on("error", () => {})
        .getTransportSocket()
        .setNoDelay();
    const headers = { destination: "/queue/bench", ack: "client-individual", "prefetch-count": inFlight };
    consumer.subscribe(headers, (_, message) =>
      message?.readString("utf-8", () => {
        consumer.ack(message);
        onTaken();
      }),
    );
    return () => producer.sendString({ destination: "/queue/bench" }, BODY, { onReceipt: onStored });
  },

  async amqp(port, inFlight, { onStored, onTaken }) {
    const open = () =>
      rhea
        .connect({ host, port, username: "bench", password: token, reconnect: false, tcp_no_delay: true })
        .on("disconnected", () => {});
    const sender = open().open_sender("/queue/bench").on("accepted", onStored);
    open().open_receiver({ source: "/queue/bench", credit_window: inFlight }).on("message", onTaken);
    await once(sender, "sendable");
    return () => sender.send({ body: BODY });
  },
};

/** A new message is sent once one has been both confirmed to its sender and acknowledged by the consumer. */
export default async function brokerLoop({ url, protocol, inFlight }) {
  const child = fork(new URL("../protocol-server.mjs", import.meta.url), [protocol, url]);
  const [address] = await once(child, "message");
  const counts = { sent: 0, stored: 0, taken: 0 };
  let isSending = true;
  const fill = () => {
    for (; isSending && counts.sent < Math.min(counts.stored, counts.taken) + inFlight; counts.sent++) send();
  };
  const count = (name) => () => fill(counts[name]++);
  const listeners = { onStored: count("stored"), onTaken: count("taken") };
  const send = await CLIENTS[protocol](Number(new URL(address).port), inFlight, listeners);
  const client = await connect(url);
  const doneAfter = async (ms) => {
    await new Promise((resolve) => setTimeout(resolve, ms));
    return [(await client.stats("bench")).done, performance.now()];
  };
  fill();
  const [[before, start], [after, end]] = [await doneAfter(3000), await doneAfter(4000)];
  isSending = false;
  const [done] = await doneAfter(500);
  child.kill("SIGKILL");
  if (done !== counts.sent) throw new Error(`${counts.sent} messages were sent, and ${done} are done.`);
  return { rate: ((after - before) * 1000) / (end - start) };
}
