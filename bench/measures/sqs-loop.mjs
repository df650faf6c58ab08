import { fork } from "node:child_process";
import { once } from "node:events";
import { connect } from "aftercommit";
import { sqsAt } from "../sqs-client.mjs";
import { payloadOf } from "../tools.mjs";

const BATCH = 10;

export default async function sqsLoop({ url, server, loops }) {
  const child = fork(new URL("../protocol-server.mjs", import.meta.url), [server, url]);
  const [endpoint] = await once(child, "message");
  const sqs = sqsAt(endpoint);
  const { QueueUrl } = await sqs.createQueue({ QueueName: "bench" });
  const Entries = Array.from({ length: BATCH }, (_, at) => ({
    Id: `${at}`,
    MessageBody: JSON.stringify(payloadOf(1)),
  }));
  let deleted = 0;
  const loop = async (until) => {
    while (performance.now() < until) {
      await sqs.sendMessageBatch({ QueueUrl, Entries });
      const { Messages } = await sqs.receiveMessage({ QueueUrl, MaxNumberOfMessages: BATCH, WaitTimeSeconds: 20 });
      const handles = Messages.map(({ ReceiptHandle }, at) => ({ Id: `${at}`, ReceiptHandle }));
      const { Successful } = await sqs.deleteMessageBatch({ QueueUrl, Entries: handles });
      deleted += Successful.length;
    }
  };
  const rateOver = async (ms) => {
    const [start, before] = [performance.now(), deleted];
    await Promise.all(Array.from({ length: loops }, () => loop(start + ms)));
    return ((deleted - before) * 1000) / (performance.now() - start);
  };
  await rateOver(3000);
  const rate = await rateOver(4000);
  child.kill("SIGKILL");
  if (server !== "canned" && (await (await connect(url)).stats("bench")).done !== deleted)
    throw new Error("A deleted message is not done.");
  return { rate };
}
