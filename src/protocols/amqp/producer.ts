import { Assembly } from "./assembly.js";
import type { Channel } from "./channel.js";
import { AmqpError, invalid, noTransactions, notAllowed, unsupported } from "./errors.js";
import { Link, type Surroundings } from "./link.js";
import { toJob } from "./messages.js";
import { ACCEPTED, rejection } from "./outcomes.js";
import type { LinkEnd } from "./rhea.js";
import type { Fields } from "./values.js";

interface Arrival {
  id: number;
  isSettled: boolean;
  /** It is known from the transfer alone. */
  refusal?: AmqpError;
}

/** So many messages of a link can be on their way, or waiting for their commit. */
const CREDIT = 1000;

/** A link on which the client sends. */
export class ProducerLink extends Link {
  /** Undefined if each message names its own. */
  readonly #address: string | undefined;
  readonly #assembly: Assembly;
  #arrival: Arrival | undefined;
  #count: number;
  #credit = CREDIT;
  /** Credit that has come free since the last flow. */
  #freed = 0;

  constructor(end: LinkEnd, channel: Channel, around: Surroundings, terms: { address?: string; count: number }) {
    super(end, channel, around);
    this.#address = terms.address;
    this.#count = terms.count;
    this.#assembly = new Assembly(around.allowance);
    this.#sendFlow();
  }

  override onFlow(flow: Fields): void {
    if (flow.flag(9)) this.#sendFlow();
  }

  override onTransfer(transfer: Fields, payload: Buffer): Promise<void> | void {
    if (this.isEnded) return;
    if (!this.#arrival && this.#credit === 0)
      return this.fail(new AmqpError("link:transfer-limit-exceeded", "A message was sent without credit."));
    const arrival = this.#arrival ?? this.#start(transfer);
    if ((transfer.number(1) ?? arrival.id) !== arrival.id)
      throw notAllowed("A message has begun before the last one of its link was whole.");
    arrival.isSettled ||= transfer.flag(4);
    if (transfer.fields(7)?.name === "transactional-state") arrival.refusal = noTransactions();
    const [hasMore, isAborted] = [transfer.flag(5), transfer.flag(9)];
    this.#arrival = hasMore && !isAborted ? arrival : undefined;
    if (isAborted) {
      this.#assembly.clear();
      this.#free();
    } else if (hasMore) this.#assembly.add(payload);
    else return this.#store(arrival, this.#assembly.finish(payload));
  }

  protected override letGo(): void {
    this.#assembly.clear();
  }

  #start(transfer: Fields): Arrival {
    this.#credit--;
    this.#count++;
    const refusal = transfer.number(3) ? unsupported("Only the message format 0 is understood.") : undefined;
    return { id: transfer.required(1), isSettled: false, refusal };
  }

  /** Resolves once the write has begun, so that messages keep their order and share commits. */
  async #store({ id, isSettled, refusal }: Arrival, bytes: Buffer): Promise<void> {
    const { session, output } = this.around;
    let writing: Promise<void>;
    try {
      if (refusal) throw refusal;
      const { job, to } = toJob(bytes);
      const address = this.#address ?? to;
      if (address === undefined) throw invalid("On a link without a target address, each message needs a `to`.");
      const { client, open } = session.target(address);
      const destination = await open();
      if (this.isEnded) return;
      writing = session.send(client, destination, job);
    } catch (error) {
      writing = Promise.reject(error);
    }
    // A message that came settled can have no outcome, so its refusal ends the link.
    const answering = isSettled
      ? writing
      : writing.then(
          () => this.channel.settle(true, id, ACCEPTED.state),
          (error) => this.channel.settle(true, id, rejection(output.explain(error))),
        );
    this.follow(
      answering.then(() => this.#free()),
      bytes.length,
    );
  }

  #free(): void {
    if (++this.#freed < CREDIT / 4) return;
    this.#credit += this.#freed;
    this.#freed = 0;
    this.#sendFlow();
  }

  #sendFlow(): void {
    if (!this.isEnded) this.channel.sendFlow({ handle: this.handle, count: this.#count, credit: this.#credit });
  }
}
