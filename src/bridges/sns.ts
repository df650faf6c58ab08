import { importPeer } from "../model/peers.js";
import { type Resource, regionOf, resourceAddress } from "./aws/address.js";
import { byId } from "./aws/batches.js";
import { type Fields, toAws } from "./aws/messages.js";
import { batchingSink } from "./aws/sink.js";
import type { BridgeKind, Sink } from "./bridge.js";

/** `sns://[key:secret@]host/ACCOUNT/TOPIC[?region=…]`, and `sns+http://` without TLS. */
export const sns: BridgeKind = (url, field) => {
  const address = resourceAddress(url, field);
  return { openSource: undefined, openSink: () => openSink(address) };
};

async function openSink({ field, host, options, account, resource, isFifo }: Resource): Promise<Sink> {
  const asker = { user: "A bridge to SNS", field };
  const { SNS } = await importPeer("@aws-sdk/client-sns", () => import("@aws-sdk/client-sns"), asker);
  const client = new SNS({ ...options });
  const region = await regionOf(client, field);
  const TopicArn = `arn:${partitionOf(region)}:sns:${region}:${account}:${resource}`;
  const call = byId<Fields & { Message: string }>((PublishBatchRequestEntries, callOptions) =>
    client.publishBatch({ TopicArn, PublishBatchRequestEntries }, callOptions),
  );
  return batchingSink(client, { doing: `Sending to the SNS topic ${resource} at ${host}`, call }, (message) => {
    const { body, fields, size } = toAws(message, isFifo);
    return { entry: { Message: body, ...fields }, size };
  });
}

function partitionOf(region: string): string {
  const other = /^(cn|us-gov|eusc)-/.exec(region)?.[1];
  return other ? `aws-${other}` : "aws";
}
