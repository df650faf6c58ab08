import { Pending } from "../../async/pending.js";
import { messageOf, PermanentError } from "../../model/errors.js";
import type { Logger } from "../../model/logger.js";
import type { Message, Sink } from "../bridge.js";
import type { NatsAddress } from "./address.js";
import { codeOf, type Link, openLink } from "./link.js";
import { toMsgId, toNats } from "./messages.js";

/** Over the stream's limit for a message, and over the server's for headers. */
const TOO_LARGE: unknown[] = [10054, 10097];

export async function openNatsSink(address: NatsAddress, logger: Logger): Promise<Sink> {
  const link = await openLink(address, logger);
  const sending = new Pending();
  return {
    send: (message) => sending.add(publish(link, address, message)),
    async close() {
      await sending.idle();
      await link.close();
    },
  };
}

/** Nothing is awaited before the write, so calls keep their order. */
async function publish(link: Link, { name, subject, stream }: NatsAddress, message: Message): Promise<void> {
  const { data, headers: entries } = toNats(message);
  const headers = link.newHeaders();
  for (const entry of entries) headers.append(...entry);
  const msgID = message.id === undefined ? undefined : toMsgId(message.id, subject);
  try {
    const ack = await link.jetstream.publish(subject, data, { headers, msgID, expect: { streamName: stream } });
    // An ordinary subscriber of the subject may have answered.
    if (!ack.stream || !ack.seq) throw new Error("the answer is not from a stream");
  } catch (cause) {
    // The client says so for every subject that nobody answers on.
    const reason = messageOf(cause).replace("jetstream is not enabled", "no stream takes this subject");
    const isTooLarge = TOO_LARGE.includes(codeOf(cause)) || reason.includes("max_payload");
    throw new (isTooLarge ? PermanentError : Error)(`Sending to ${name} failed: ${reason}`, { cause });
  }
}
