// Other people's clients, against the command line's server.
import { execFile, spawnSync } from "node:child_process";
import { promisify } from "node:util";
import { Consumer } from "sqs-consumer";
import { clientsOf, KEYS } from "../support/aws.mjs";
import { test } from "../support/cli.mjs";
import { missing } from "../support/programs.mjs";
import { expect, range, take, untilStats } from "../support/test.mjs";

const PYTHON = "/usr/bin/python3";

async function served(cli, store) {
  const running = cli("serve", "--port", "0", "--aws-port", "0", {
    env: { AFTERCOMMIT_AWS_KEYS: KEYS, AFTERCOMMIT_STORE: store.url },
  });
  const endpoint = () => /SQS and SNS on (\S+)\n/.exec(running.output.stdout)?.[1];
  await expect.poll(endpoint).toBeDefined();
  return { child: running.child, ...clientsOf(endpoint()) };
}

test("boto3 consumes what a PostgreSQL transaction has committed, and answers", async ({ cli, newStore, skip }) => {
  if (spawnSync(PYTHON, ["-c", "import boto3"]).status !== 0) missing(skip, "boto3", "apt-get install python3-boto3");
  const store = await newStore("postgres");
  const client = await store.connect();
  await client.transaction((tx) => client.enqueue("orders", { id: 7 }, { tx, headers: { kind: "new" } }));
  const { endpoint } = await served(cli, store);
  const { stdout } = await promisify(execFile)(PYTHON, ["test/aws/boto.py", endpoint], {
    env: { AWS_EC2_METADATA_DISABLED: "true" },
  });
  expect(JSON.parse(stdout)).toEqual({
    order: [{ id: 7 }, "new"],
    body: "a\r\nb é",
    code: "AWS.SimpleQueueService.NonExistentQueue",
    presigned: [200, 403],
  });
  await untilStats(client, "orders", { done: 1 });
  expect(new Set(await take(client, "replies"))).toEqual(new Set(["a\r\nb é", { paid: true }, "pre signed"]));
});

test("no acknowledged message is lost when the server is killed, and sqs-consumer gets them all", async ({
  cli,
  store,
}) => {
  const first = await served(cli, store);
  const { QueueUrl } = await first.create("q");
  const acknowledged = [];
  const keepSending = async (sender) => {
    for (let round = 0; ; round++) {
      const Entries = range(10).map((at) => ({
        Id: `${sender}-${round}-${at}`,
        MessageBody: `${sender}-${round}-${at}`,
      }));
      const { Successful } = await first.sqs.sendMessageBatch({ QueueUrl, Entries });
      if (acknowledged.push(...Successful.map(({ Id }) => Id)) >= 500) first.child.kill("SIGKILL");
    }
  };
  await Promise.allSettled(range(10).map(keepSending));
  expect(acknowledged.length).toBeGreaterThanOrEqual(500);

  const { sqs } = await served(cli, store);
  const [handled, errors] = [new Set(), []];
  const consumer = Consumer.create({
    ...{ sqs, queueUrl: QueueUrl, batchSize: 10, visibilityTimeout: 30, terminateVisibilityTimeout: true },
    async handleMessage(message) {
      if (errors.length === 0 && message.Body === acknowledged[0]) throw new Error("once");
      handled.add(message.Body);
      return message;
    },
  });
  consumer.on("error", (error) => errors.push(error)).on("processing_error", (error) => errors.push(error));
  consumer.start();
  await expect.poll(() => acknowledged.filter((body) => !handled.has(body))).toEqual([]);
  const client = await store.connect();
  await expect.poll(() => client.stats("q")).toMatchObject({ ready: 0, running: 0 });
  expect(errors.map(({ message }) => message)).toEqual([expect.stringContaining("once")]);
  consumer.stop({ abort: true });
});
