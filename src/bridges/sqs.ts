import type { SQS } from "@aws-sdk/client-sqs";
import { importPeer } from "../model/peers.js";
import { type Resource, regionOf, resourceAddress } from "./aws/address.js";
import { byId } from "./aws/batches.js";
import { type Fields, toAws } from "./aws/messages.js";
import { batchingSink } from "./aws/sink.js";
import { type SqsQueue, SqsSource } from "./aws/sqs-source.js";
import type { BridgeKind, Sink } from "./bridge.js";
import { badUrl } from "./urls.js";

/** `sqs://[key:secret@]host/ACCOUNT/QUEUE[?region=…&visibility=…]`, and `sqs+http://` without TLS. */
export const sqs: BridgeKind = (url, field) => {
  const address = resourceAddress(url, field, ["visibility"]);
  const { host, options, account, resource, isFifo, parameters } = address;
  const visibility = Number(parameters.visibility ?? 30);
  if (!Number.isInteger(visibility) || visibility < 1 || visibility > 3600)
    throw badUrl(field, "must give the visibility in seconds, from 1 to 3600.");
  const QueueUrl = `${options.endpoint}/${account}/${resource}`;
  const queue = { name: `the SQS queue ${resource} at ${host}`, QueueUrl, isFifo, visibility };
  return {
    openSource: async (logger) => new SqsSource(await openClient(address), queue, logger),
    openSink: async () => toSink(await openClient(address), queue),
  };
};

async function openClient({ field, options }: Resource): Promise<SQS> {
  const asker = { user: "A bridge to SQS", field };
  const { SQS } = await importPeer("@aws-sdk/client-sqs", () => import("@aws-sdk/client-sqs"), asker);
  const client = new SQS({ ...options, useQueueUrlAsEndpoint: false });
  await regionOf(client, field);
  return client;
}

function toSink(client: SQS, { name, QueueUrl, isFifo }: SqsQueue): Sink {
  const call = byId<Fields & { MessageBody: string }>((Entries, options) =>
    client.sendMessageBatch({ QueueUrl, Entries }, options),
  );
  return batchingSink(client, { doing: `Sending to ${name}`, call }, (message) => {
    const { body, fields, size } = toAws(message, isFifo);
    return { entry: { MessageBody: body, ...fields }, size };
  });
}
