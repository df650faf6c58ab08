// A job keeps the bare message. The envelope is put on where it leaves, so a worker on the same queue gets none.
import { type JobFields, ORIGIN_ID_HEADER } from "../../../model/job.js";
import type { Station } from "../action.js";
import { fromHeaders } from "../attributes.js";
import { HEADER } from "../headers.js";
import { parseObject } from "../input.js";
import { isFifo, toMessageId, toSequenceNumber } from "../names.js";

export const toEnvelopeHeader = (version: string, arn: string, nonce: string): string => `${version} ${arn} ${nonce}`;
export const topicArnOf = (subscriptionArn: string): string => subscriptionArn.replace(/:[^:]*$/, "");

export function messageFor(protocol: string, headers: Record<string, string>, body: string): string {
  const texts = headers[HEADER.structure] === undefined ? undefined : parseObject(body);
  const text = texts?.[protocol] ?? texts?.default;
  return typeof text === "string" ? text : body;
}

/** One that the library has published has its job's. */
export function messageIdOf({ id, headers }: JobFields): string {
  return headers[HEADER.id] ?? toMessageId(headers[ORIGIN_ID_HEADER] ?? id);
}

export async function toEnvelope(
  { client, signer, publicUrl }: Station,
  job: JobFields,
  Message: string,
): Promise<string> {
  const { id, headers } = job;
  const [version = "1", arn = "", nonce = ""] = headers[HEADER.envelope]!.split(" ");
  const TopicArn = topicArnOf(arn);
  const attributes = fromHeaders(headers).map(({ name, type, value }) => [name, { Type: type, Value: value }]);
  const fields = {
    Type: "Notification",
    MessageId: messageIdOf(job),
    SequenceNumber: isFifo(TopicArn) ? (headers[HEADER.sequence] ?? toSequenceNumber(id)) : undefined,
    TopicArn,
    Subject: headers[HEADER.subject],
    Message,
    Timestamp: headers[HEADER.time] ?? ((await client.jobs.get(id))?.createdAt ?? new Date()).toISOString(),
  };
  const Token = `${nonce}.${await signer.seal("unsubscribe", arn, nonce)}`;
  return JSON.stringify({
    ...fields,
    ...(!isFifo(TopicArn) && (await signer.sign(fields, version, publicUrl))),
    UnsubscribeURL: `${publicUrl}/?${new URLSearchParams({ Action: "Unsubscribe", SubscriptionArn: arn, Token })}`,
    MessageAttributes: attributes.length > 0 ? Object.fromEntries(attributes) : undefined,
  });
}
