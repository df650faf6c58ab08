import type { Client } from "../../../client/client.js";
import type { Delivery } from "../../../client/receiver.js";
import type { Shelf } from "../../../client/shelf.js";
import { hasCode } from "../../../model/errors.js";
import type { Station } from "../action.js";

/** A ReceiveRequestAttemptId. Its repeat gets the same messages, while all of them are still in flight. */
export class Attempt {
  readonly #client: Client;
  readonly #shelf: Shelf<{ receipts: string[]; receivedAt: number }>;
  readonly #key: string;

  constructor({ client }: Station, key: string) {
    this.#client = client;
    this.#shelf = client.shelf("sqs-attempt", { ttl: "5m" });
    this.#key = key;
  }

  async remember(deliveries: Delivery[], receivedAt: number): Promise<void> {
    if (deliveries.length > 0)
      await this.#shelf.set(this.#key, { receipts: deliveries.map(({ receipt }) => receipt), receivedAt });
  }

  async repeat(lease: number): Promise<{ deliveries: Delivery[]; receivedAt: number } | undefined> {
    const { receipts, receivedAt = 0 } = (await this.#shelf.get(this.#key)) ?? {};
    if (!receipts) return undefined;
    try {
      const deliveries = await Promise.all(receipts.map((receipt) => this.#client.redeliver(receipt)));
      await Promise.all(deliveries.map((delivery) => delivery.extend(lease)));
      return { deliveries, receivedAt };
    } catch (error) {
      if (!hasCode(error, "LEASE_LOST")) throw error;
    }
  }
}
