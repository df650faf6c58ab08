import type { Delivery } from "../../client/receiver.js";
import { hasCode } from "../../model/errors.js";
import type { Subscription } from "../broker/session.js";
import type { Consumer } from "../feed.js";
import { ahead, type Channel, type Parcel } from "./channel.js";
import { AmqpError } from "./errors.js";
import { Link, type Surroundings } from "./link.js";
import { toMessage } from "./messages.js";
import { ACCEPTED, type Outcome, outcomeOf, RELEASED } from "./outcomes.js";
import type { LinkEnd } from "./rhea.js";
import type { Fields } from "./values.js";

interface Terms {
  subscription: Subscription;
  /** At most once: a job is done before it is sent. */
  isPresettled: boolean;
  /** For a message that is settled without an outcome. */
  fallback: Outcome;
  maxBytes: number;
}

const MOST_UNSETTLED = 10_000;

/** A link on which the client receives. */
export class ConsumerLink extends Link {
  readonly #terms: Terms;
  #count = 0;
  #credit = 0;
  /** Messages that have been taken from the queue and have yet to leave. They have a claim on the credit. */
  #held = 0;
  /** The flow that asked for a drain, until it is answered. */
  #drain: Fields | undefined;
  #isDraining = false;
  #lastPresettled: Promise<void> = Promise.resolve();

  /** The link is made after its subscription, since that may be refused. */
  static async open(
    { session }: Surroundings,
    address: string,
    durable: string | undefined,
    create: (subscription: Subscription) => ConsumerLink,
  ): Promise<ConsumerLink> {
    let link: ConsumerLink | undefined;
    const consumer: Consumer = {
      credit: () => (link ? link.#room() : 0),
      deliver: (delivery) => link!.#deliver(delivery),
      fail: (error) => link?.fail(error),
    };
    link = create(await session.subscribe(address, consumer, durable));
    return link;
  }

  constructor(end: LinkEnd, channel: Channel, around: Surroundings, terms: Terms) {
    super(end, channel, around);
    this.#terms = terms;
  }

  override onFlow(flow: Fields): void {
    if (this.isEnded) return;
    const credit = flow.number(6);
    // Messages that were under way when the client counted have spent some of it.
    if (credit !== undefined) this.#credit = Math.max(0, credit - ahead(this.#count, flow.number(5) ?? 0));
    this.#drain = flow.flag(8) ? flow : undefined;
    if (flow.flag(9)) this.#sendFlow(false);
    this.wake();
  }

  override wake(): void {
    this.#terms.subscription.feed.wake();
    if (!this.#isDraining && this.#canDrain()) void this.#runDrain();
  }

  override stop(): void {
    void this.#terms.subscription.feed.stop();
  }

  protected override letGo(lost: boolean): Promise<void> {
    return this.#terms.subscription.close(lost);
  }

  #room(): number {
    const { unsettled } = this.#terms.subscription.feed;
    return this.channel.isFree ? Math.min(this.#credit - this.#held, MOST_UNSETTLED - unsettled) : 0;
  }

  #deliver(delivery: Delivery): number {
    const [{ isPresettled, maxBytes }, bytes] = [this.#terms, toMessage(delivery)];
    if (bytes.length > maxBytes) {
      const message = `Job ${delivery.id} has ${bytes.length} bytes, and the link takes ${maxBytes}.`;
      this.fail(new AmqpError("link:message-size-exceeded", message));
      return 0;
    }
    this.#held++;
    const onStart = (): void => {
      this.#count++;
      this.#credit = Math.max(0, this.#credit - 1);
      this.#unhold();
    };
    const parcel: Parcel = { handle: this.handle, bytes, onStart, onOutcome: undefined };
    if (isPresettled) this.#finishThenSend(delivery, parcel);
    else this.channel.send({ ...parcel, onOutcome: this.#onOutcome.bind(this, delivery) });
    return bytes.length;
  }

  #unhold(): void {
    if (--this.#held === 0 && this.#drain) this.wake();
  }

  #finishThenSend(delivery: Delivery, parcel: Parcel): void {
    const finishing = this.#apply(ACCEPTED, delivery);
    const sending = Promise.all([finishing, this.#lastPresettled]).then(([isDone]) => {
      if (isDone) return this.channel.send(parcel);
      this.#unhold();
      this.wake();
    });
    this.#lastPresettled = sending.catch(() => {});
    this.follow(sending);
  }

  #onOutcome(delivery: Delivery, id: number, state: Fields | undefined, isSettled: boolean): void {
    if (this.isEnded) return;
    const settle = async (): Promise<void> => {
      const outcome = state ? outcomeOf(state) : this.#terms.fallback;
      const holds = await this.#apply(outcome, delivery);
      if (!isSettled) this.channel.settle(false, id, (holds ? outcome : RELEASED).state);
    };
    this.follow(settle());
  }

  /** False if the job has been cancelled or has lost its lease, which is no fault of the client's. */
  #apply(outcome: Outcome, delivery: Delivery): Promise<boolean> {
    return this.#terms.subscription.feed
      .settle([delivery], () => outcome.store(delivery))
      .then(
        () => true,
        (error) => (hasCode(error, "LEASE_LOST") ? false : Promise.reject(error)),
      );
  }

  /** A channel that is blocked says nothing about the queue, and the answer must follow the last transfer. */
  #canDrain(): boolean {
    return this.#drain !== undefined && !this.isEnded && this.#held === 0 && (this.channel.isFree || !this.#credit);
  }

  async #runDrain(): Promise<void> {
    const asked = this.#drain;
    this.#isDraining = true;
    await this.#terms.subscription.feed.drain();
    this.#isDraining = false;
    if (this.#drain !== asked || !this.#canDrain()) return this.wake();
    this.#count = (this.#count + this.#credit) >>> 0;
    this.#credit = 0;
    this.#drain = undefined;
    this.#sendFlow(true);
  }

  #sendFlow(drain: boolean): void {
    this.channel.sendFlow({ handle: this.handle, count: this.#count, credit: this.#credit, drain });
  }
}
