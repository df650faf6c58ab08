import { AMQP, encodeFrame } from "./frames.js";
import type { Output } from "./output.js";
import { make, type Value } from "./rhea.js";
import { composite, type Fields, flag, uint } from "./values.js";

/** A message on its way to a consumer. */
export interface Parcel {
  handle: number;
  bytes: Buffer;
  /** Its first frame is leaving. */
  onStart(): void;
  /** Takes the client's outcome, if it stated one. Without it, the message is sent settled. */
  onOutcome: ((id: number, state: Fields | undefined, isSettled: boolean) => void) | undefined;
}

/** Credit and the socket hold a client back, so the session's window need not. */
export const WINDOW = 2 ** 31 - 1;
/** Of a transfer's frame, beside its payload. */
const AROUND_PAYLOADS = 64;

/** How far `count` is past `other`. Both wrap around. */
export const ahead = (count: number, other: number): number => Math.max(0, (count - other) | 0);

/** One AMQP session's record of transfers and deliveries. */
export class Channel {
  readonly #output: Output;
  readonly #number: number;
  readonly #onFree: () => void;
  #nextIncoming: number;
  #nextOutgoing = 0;
  #nextDelivery = 0;
  /** How many more transfer frames the client takes. */
  #window: number;
  #waiting: { parcel: Parcel; id: number; sent: number }[] = [];
  readonly #unsettled = new Map<number, Pick<Parcel, "handle" | "onOutcome">>();
  /** Neighbours with the same outcome, which will share a disposition. */
  #run: { isReceiver: boolean; first: number; last: number; state: Value } | undefined;

  constructor(output: Output, number: number, counts: { nextIncoming: number; window: number }, onFree: () => void) {
    this.#output = output;
    this.#number = number;
    this.#nextIncoming = counts.nextIncoming;
    this.#window = counts.window;
    this.#onFree = onFree;
  }

  /** Whether a message would leave at once. */
  get isFree(): boolean {
    return this.#window > 0 && this.#waiting.length === 0 && this.#output.isFree;
  }

  countTransfer(): void {
    this.#nextIncoming++;
  }

  onFlow(flow: Fields): void {
    const { isFree } = this;
    this.#window = flow.required(1) - ahead(this.#nextOutgoing, flow.number(0) ?? 0);
    this.pump();
    if (!isFree && this.isFree) this.#onFree();
  }

  onDisposition(fields: Fields): void {
    const [first, isSettled, given] = [fields.required(1), fields.flag(3), fields.fields(4)];
    const state = given?.name === "received" ? undefined : given;
    // A producer's says nothing new, since the server settles first.
    if (!fields.flag(0) || !(state || isSettled)) return;
    const span = ahead(fields.number(2) ?? first, first);
    const ids =
      span < this.#unsettled.size
        ? Array.from({ length: span + 1 }, (_, step) => (first + step) >>> 0)
        : [...this.#unsettled.keys()].filter((id) => (id - first) >>> 0 <= span);
    for (const id of ids) {
      const entry = this.#unsettled.get(id);
      this.#unsettled.delete(id);
      entry?.onOutcome?.(id, state, isSettled);
    }
  }

  sendFlow(link?: { handle: number; count: number; credit: number; drain?: boolean }): void {
    const ofSession = [this.#nextIncoming, WINDOW, this.#nextOutgoing, WINDOW].map(uint);
    const ofLink = link ? [...[link.handle, link.count, link.credit, 0].map(uint), flag(link.drain ?? false)] : [];
    this.#write(composite("flow", ...ofSession, ...ofLink));
  }

  send(parcel: Parcel): void {
    if (this.#waiting.push({ parcel, id: 0, sent: 0 }) === 1) this.pump();
  }

  /** Sends as much as the client's window takes. */
  pump(): void {
    for (; this.#window > 0 && this.#waiting.length > 0; this.#window--, this.#nextOutgoing++) {
      const next = this.#waiting[0]!;
      const { handle, bytes, onStart, onOutcome } = next.parcel;
      const isFirst = next.sent === 0;
      if (isFirst) next.id = this.#nextDelivery++ >>> 0;
      if (isFirst && onOutcome) this.#unsettled.set(next.id, { handle, onOutcome });
      const part = bytes.subarray(next.sent, next.sent + this.#output.frameBytes - AROUND_PAYLOADS);
      next.sent += part.length;
      const [tag, more] = [make("binary", Buffer.from(String(next.id))), next.sent < bytes.length];
      this.#write(composite("transfer", uint(handle), uint(next.id), tag, uint(0), flag(!onOutcome), flag(more)), part);
      if (!more) this.#waiting.shift();
      if (isFirst) onStart();
    }
  }

  settle(isReceiver: boolean, id: number, state: Value): void {
    const run = this.#run;
    if (run?.isReceiver === isReceiver && run.state === state && run.last + 1 === id) {
      run.last = id;
      return;
    }
    if (run) this.#flush();
    else process.nextTick(() => this.#flush());
    this.#run = { isReceiver, first: id, last: id, state };
  }

  /** The link has ended. Its last outcomes are sent, and nothing else of it will be. */
  forget(handle: number): void {
    this.#flush();
    for (const [id, entry] of this.#unsettled) if (entry.handle === handle) this.#unsettled.delete(id);
    this.#waiting = this.#waiting.filter(({ parcel }) => parcel.handle !== handle);
  }

  #flush(): void {
    if (!this.#run) return;
    const { isReceiver, first, last, state } = this.#run;
    this.#run = undefined;
    this.#write(composite("disposition", flag(isReceiver), uint(first), uint(last), flag(true), state));
  }

  #write(performative: Value, payload?: Buffer): void {
    this.#output.write(encodeFrame(AMQP, this.#number, performative, payload?.length));
    if (payload) this.#output.write(payload);
  }
}
