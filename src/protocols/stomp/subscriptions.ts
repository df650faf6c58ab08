import type { Delivery } from "../../client/receiver.js";
import { checkChoice, checkInteger, describe } from "../../model/options.js";
import { toBytes } from "../bodies.js";
import type { Session, Subscription } from "../broker/session.js";
import { type Frame, malformed, required } from "./frames.js";
import { headersOf, numberIn } from "./messages.js";
import { MOST_PREFETCH } from "./options.js";
import type { Output } from "./output.js";

interface Entry {
  mode: (typeof MODES)[number];
  source: Subscription;
  /** The messages that await an ACK or a NACK, by their `ack` header, oldest first. */
  open: Map<string, Delivery>;
}

/** Messages of one subscription that a frame has settled. */
export interface Settled {
  source: Subscription;
  deliveries: Delivery[];
}

const MODES = ["auto", "client", "client-individual"] as const;
const PREFETCH_HEADERS = ["prefetch-count", "prefetch", "activemq.prefetchSize"];

/** One connection's subscriptions. */
export class Subscriptions {
  readonly #session: Session;
  readonly #output: Output;
  readonly #prefetch: number;
  readonly #entries = new Map<string, Entry>();
  #delivered = 0;

  constructor(session: Session, output: Output, prefetch: number) {
    this.#session = session;
    this.#output = output;
    this.#prefetch = prefetch;
  }

  async add(frame: Frame): Promise<void> {
    const { headers } = frame;
    const [output, destination, id] = [this.#output, required(frame, "destination"), this.#idIn(frame)];
    if (this.#entries.has(id)) throw malformed(`The subscription ${describe(id)} is there already.`);
    if (headers.get("selector"))
      throw malformed("There are no selectors. Give a topic's subscription a filter instead.");
    const mode = checkChoice(headers.get("ack") ?? "auto", "ack", MODES);
    const named = PREFETCH_HEADERS.find((name) => headers.has(name));
    const asked = named ? checkInteger(numberIn(frame, named), named, 0) : this.#prefetch;
    const window = Math.min(asked || Infinity, MOST_PREFETCH);
    const open: Entry["open"] = new Map();
    let source: Subscription | undefined;

    const deliver = (delivery: Delivery): number => {
      const [ack, body] = [mode === "auto" ? undefined : String(++this.#delivered), toBytes(delivery)];
      const all = { destination, "message-id": delivery.id, subscription: id, ack, ...headersOf(delivery) };
      if (ack !== undefined) {
        open.set(ack, delivery);
        output.send("MESSAGE", all, body);
      } else {
        const sending = new Promise((done) => output.send("MESSAGE", all, body, done));
        const finish = (): Promise<void> => source!.feed.settle([delivery], () => delivery.ack());
        // A job that was cancelled meanwhile, or a store that fails, is no fault of this client's.
        output.follow(sending.then((isSent) => isSent && finish()).catch(() => {}));
      }
      return body.length;
    };
    const credit = (): number => (source && output.isFree ? window - source.feed.unsettled : 0);
    const fail = (error: unknown): void => output.fail(error);
    source = await this.#session.subscribe(destination, { credit, deliver, fail }, headers.get("queue"));
    this.#entries.set(id, { mode, source, open });
    source.feed.wake();
  }

  async remove(frame: Frame): Promise<void> {
    const id = this.#idIn(frame);
    const entry = this.#entries.get(id);
    if (!entry) throw malformed(`There is no subscription ${describe(id)}.`);
    this.#entries.delete(id);
    void entry.source.feed.stop();
    await this.#output.idle();
    await entry.source.close();
  }

  /** What an ACK or a NACK stands for. Undefined if its message has been settled or given back. */
  take(frame: Frame): Settled | undefined {
    const [entry, ack] = this.#find(frame) ?? [];
    if (!entry) return undefined;
    const deliveries: Delivery[] = [];
    for (const key of entry.mode === "client" ? entry.open.keys() : [ack!]) {
      deliveries.push(entry.open.get(key)!);
      entry.open.delete(key);
      if (key === ack) break;
    }
    return { source: entry.source, deliveries };
  }

  has(frame: Frame): boolean {
    return this.#find(frame) !== undefined;
  }

  wake(): void {
    for (const { source } of this.#entries.values()) source.feed.wake();
  }

  stop(): void {
    for (const { source } of this.#entries.values()) void source.feed.stop();
  }

  /** In 1.0 a subscription needs no id. */
  #idIn(frame: Frame): string {
    return required(frame, this.#output.version === "1.0" && !frame.headers.has("id") ? "destination" : "id");
  }

  #find(frame: Frame): [Entry, string] | undefined {
    if (this.#output.version === "1.2") {
      const ack = required(frame, "id");
      if (!/^[1-9]\d*$/.test(ack) || Number(ack) > this.#delivered)
        throw malformed(`The id of ${frame.command} must be a MESSAGE's ack header, but it is ${describe(ack)}.`);
      for (const entry of this.#entries.values()) if (entry.open.has(ack)) return [entry, ack];
      return undefined;
    }
    const [messageId, chosen] = [required(frame, "message-id"), frame.headers.get("subscription")];
    for (const [id, entry] of this.#entries) {
      if ((chosen ?? id) !== id) continue;
      for (const [ack, delivery] of entry.open) if (delivery.id === messageId) return [entry, ack];
    }
  }
}
