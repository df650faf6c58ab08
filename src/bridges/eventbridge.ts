import type { EventBridge } from "@aws-sdk/client-eventbridge";
import type { Logger } from "../model/logger.js";
import { importPeer } from "../model/peers.js";
import { type AwsAddress, awsAddress, regionOf } from "./aws/address.js";
import type { Failure } from "./aws/batches.js";
import { type CallOptions, callAws } from "./aws/calls.js";
import { toDetail } from "./aws/detail.js";
import { batchingSink } from "./aws/sink.js";
import type { BridgeKind, Sink } from "./bridge.js";
import { badUrl } from "./urls.js";

/** What all the events of one bridge share. */
interface Labels {
  EventBusName: string;
  Source: string;
  DetailType: string;
}

const BUS = /^(arn:aws[\w-]*:events:[a-z\d-]+:\d{12}:event-bus\/)?[\w.-]{1,256}$/;

/** `eventbridge://[key:secret@]host/BUS[?source=…&detail-type=…&region=…]`, and `eventbridge+http://` without TLS. */
export const eventbridge: BridgeKind = (url, field) => {
  const address = awsAddress(url, field, ["source", "detail-type"]);
  const { source: Source = "aftercommit", "detail-type": DetailType = "message" } = address.parameters;
  const EventBusName = address.segments.join("/");
  if (!BUS.test(EventBusName)) throw badUrl(field, "must end in the name or the ARN of a bus, such as /default.");
  if (Source.startsWith("aws.") || Source.length > 256)
    throw badUrl(field, 'must have a source of up to 256 characters that does not start with "aws.".');
  if (DetailType.length > 128) throw badUrl(field, "must have a detail-type of up to 128 characters.");
  return {
    openSource: undefined,
    openSink: (logger) => openSink(address, { EventBusName, Source, DetailType }, logger),
  };
};

async function openSink({ field, host, options }: AwsAddress, labels: Labels, logger: Logger): Promise<Sink> {
  const asker = { user: "A bridge to EventBridge", field };
  const peer = await importPeer("@aws-sdk/client-eventbridge", () => import("@aws-sdk/client-eventbridge"), asker);
  const client = new peer.EventBridge({ ...options });
  const name = `the event bus ${labels.EventBusName} at ${host}`;
  await regionOf(client, field);
  // PutEvents reports success for a bus that does not exist.
  await callAws((call) => client.describeEventBus({ Name: labels.EventBusName }, call)).catch((error: Error) => {
    if (error.name === "AccessDeniedException")
      return logger.warn(
        `Without events:DescribeEventBus, nothing shows that ${name} exists. If not, events are lost.`,
      );
    client.destroy();
    throw error;
  });
  const call = (details: string[], callOptions: CallOptions) => putEvents(client, labels, details, callOptions);
  return batchingSink(client, { doing: `Sending to ${name}`, call }, (message) => {
    const entry = toDetail(message);
    return { entry, size: Buffer.byteLength(entry) + Buffer.byteLength(labels.Source + labels.DetailType) };
  });
}

/** The status is 200 even if every entry has failed. */
async function putEvents(
  client: EventBridge,
  labels: Labels,
  details: string[],
  options: CallOptions,
): Promise<Failure[]> {
  const reply = await client.putEvents({ Entries: details.map((Detail) => ({ ...labels, Detail })) }, options);
  return details.map((_, at) => {
    const { EventId, ErrorCode, ErrorMessage } = reply.Entries?.[at] ?? {};
    return EventId && !ErrorCode ? undefined : { code: ErrorCode, message: ErrorMessage };
  });
}
