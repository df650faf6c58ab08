import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "aftercommit";
import { serve } from "aftercommit/server";
import { watchQueries } from "../queries.mjs";
import { KEYS, sqsAt } from "../sqs-client.mjs";

/** Each poll ends and starts again three times while the queries are counted. */
export default async function sqsPolls({ url, polls }) {
  const rateOver = watchQueries();
  const { awsUrl } = await serve(await connect(url), { port: 0, aws: { port: 0, keys: KEYS } });
  const sqs = sqsAt(awsUrl);
  const { QueueUrl } = await sqs.createQueue({ QueueName: "bench" });
  const keepPolling = async () => {
    for (;;) await sqs.receiveMessage({ QueueUrl, WaitTimeSeconds: 5 });
  };
  const polling = Array.from({ length: polls }, (_, at) => sleep((5000 * at) / polls).then(keepPolling));
  await sleep(6000);
  return { rate: await Promise.race([rateOver(15), ...polling]) };
}
