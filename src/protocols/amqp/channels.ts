import { attach } from "./attach.js";
import { Channel, WINDOW } from "./channel.js";
import { AmqpError, notAllowed } from "./errors.js";
import { badFraming, type Frame } from "./frames.js";
import type { Link, Surroundings } from "./link.js";
import type { ConnectionEnd, SessionEnd } from "./rhea.js";
import type { Fields } from "./values.js";

export const MOST_CHANNELS = 256;
const MOST_LINKS = 1000;

interface Entry {
  end: SessionEnd;
  channel: Channel;
  /** By the client's handles. */
  links: Map<number, Link>;
}

/** The sessions and links of an open connection. It hands each frame to the one that it is for. */
export class Channels {
  readonly #end: ConnectionEnd;
  readonly #around: Surroundings;
  readonly #entries = new Map<number, Entry>();
  #isStopped = false;

  constructor(end: ConnectionEnd, around: Surroundings) {
    this.#end = end;
    this.#around = around;
  }

  /** Resolves when the next frame may start. A write may then still be under way. */
  take(frame: Frame, fields: Fields): Promise<void> | void {
    if (fields.name === "begin") return this.#begin(frame, fields);
    const entry = this.#entries.get(frame.channel);
    if (!entry) throw notAllowed(`No session has begun on channel ${frame.channel}.`);
    switch (fields.name) {
      case "transfer":
        entry.channel.countTransfer();
        return linkOf(entry, fields.required(0)).onTransfer(fields, frame.payload);
      case "disposition":
        return entry.channel.onDisposition(fields);
      case "flow":
        return this.#flow(entry, fields);
      case "attach":
        return this.#attach(entry, fields);
      case "detach":
        return this.#detach(entry, frame, fields);
      case "end":
        return this.#finish(entry, frame);
      default:
        throw notAllowed("This is no frame that an open connection can send.");
    }
  }

  wake(): void {
    for (const { channel } of this.#entries.values()) channel.pump();
    for (const link of this.#links()) link.wake();
  }

  /** No delivery follows. */
  stop(): void {
    this.#isStopped = true;
    for (const link of this.#links()) link.stop();
  }

  async close(lost: boolean): Promise<void> {
    await Promise.all(this.#links().map((link) => link.end(lost)));
  }

  #links(): Link[] {
    return [...this.#entries.values()].flatMap(({ links }) => [...links.values()]);
  }

  #begin({ bytes, channel: number }: Frame, fields: Fields): void {
    if (number >= MOST_CHANNELS) throw badFraming(`A connection has the channels 0 to ${MOST_CHANNELS - 1}.`);
    if (this.#entries.has(number) || fields.at(0)) throw notAllowed(`A session cannot begin on channel ${number}.`);
    const counts = { nextIncoming: fields.required(1), window: fields.required(2) };
    const end = this.#end.begin(bytes, number, { incoming_window: WINDOW, outgoing_window: WINDOW });
    const links: Entry["links"] = new Map();
    const channel = new Channel(this.#around.output, end.channel, counts, () => {
      for (const link of links.values()) link.wake();
    });
    this.#entries.set(number, { end, channel, links });
  }

  #flow(entry: Entry, fields: Fields): void {
    const handle = fields.number(4);
    // The link comes first: its credit may shrink in the same frame that opens the window.
    if (handle !== undefined) linkOf(entry, handle).onFlow(fields);
    else if (fields.flag(9)) entry.channel.sendFlow();
    entry.channel.onFlow(fields);
  }

  async #attach({ end, channel, links }: Entry, fields: Fields): Promise<void> {
    const handle = fields.required(1);
    if (links.has(handle)) throw new AmqpError("session:handle-in-use", `The handle ${handle} is in use.`);
    if (this.#links().length >= MOST_LINKS)
      throw new AmqpError("resource-limit-exceeded", `A connection has ${MOST_LINKS} links at most.`);
    const link = await attach(fields, end, channel, this.#around);
    links.set(handle, link);
    if (this.#isStopped) link.stop();
  }

  async #detach(entry: Entry, { bytes }: Frame, fields: Fields): Promise<void> {
    await linkOf(entry, fields.required(0)).onDetach(bytes, fields.flag(1));
    entry.links.delete(fields.required(0));
  }

  async #finish({ end, links }: Entry, { bytes, channel }: Frame): Promise<void> {
    await Promise.all([...links.values()].map((link) => link.end()));
    this.#entries.delete(channel);
    end.end(bytes);
  }
}

function linkOf({ links }: Entry, handle: number): Link {
  const link = links.get(handle);
  if (!link) throw new AmqpError("session:unattached-handle", `No link has the handle ${handle}.`);
  return link;
}
