// One of the servers that `sqs-loop` and `broker-loop` load. The canned one checks nothing and stores nothing.
import { hash, randomUUID } from "node:crypto";
import { createServer } from "node:http";
import { connect } from "aftercommit";
import { serve } from "aftercommit/server";
import { KEYS } from "./sqs-client.mjs";
import { payloadOf } from "./tools.mjs";

const [kind, url] = process.argv.slice(2);
if (kind === "stomp" || kind === "amqp") {
  process.send((await serve(await connect(url), { port: 0, token: "bench", [kind]: { port: 0 } }))[`${kind}Url`]);
} else if (kind === "sqs") {
  process.send((await serve(await connect(url), { port: 0, aws: { port: 0, keys: KEYS } })).awsUrl);
} else {
  const Body = JSON.stringify(payloadOf(1));
  const [md5, MessageId] = [hash("md5", Body), randomUUID()];
  const ten = (entry) => Array.from({ length: 10 }, (_, at) => entry(`${at}`));
  const replies = Object.entries({
    CreateQueue: { QueueUrl: "bench" },
    SendMessageBatch: { Successful: ten((Id) => ({ Id, MessageId, MD5OfMessageBody: md5 })), Failed: [] },
    ReceiveMessage: { Messages: ten(() => ({ MessageId, ReceiptHandle: "h".repeat(64), MD5OfBody: md5, Body })) },
    DeleteMessageBatch: { Successful: ten((Id) => ({ Id })), Failed: [] },
  });
  const texts = new Map(replies.map(([action, reply]) => [`AmazonSQS.${action}`, JSON.stringify(reply)]));
  const server = createServer((request, response) =>
    request.resume().on("end", () => {
      response.setHeader("content-type", "application/x-amz-json-1.0");
      response.end(texts.get(request.headers["x-amz-target"]));
    }),
  );
  server.listen(0, "127.0.0.1", () => process.send(`http://127.0.0.1:${server.address().port}`));
}
