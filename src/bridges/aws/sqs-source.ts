import type { SQS, Message as SqsMessage } from "@aws-sdk/client-sqs";
import { Pending } from "../../async/pending.js";
import { atMost } from "../../async/timers.js";
import type { Logger } from "../../model/logger.js";
import type { Source, Taken } from "../bridge.js";
import { Holder } from "../holder.js";
import { Batches, byId } from "./batches.js";
import { callAws, DEADLINE } from "./calls.js";
import { fromAws } from "./messages.js";

export interface SqsQueue {
  /** For errors and logs. */
  name: string;
  QueueUrl: string;
  isFifo: boolean;
  /** In seconds. */
  visibility: number;
}

interface Handle {
  ReceiptHandle: string | undefined;
}

const WAIT_SECONDS = 20;

export class SqsSource implements Source {
  readonly #client: SQS;
  readonly #queue: SqsQueue;
  readonly #holder: Holder;
  readonly #deletes: Batches<Handle>;
  /** Renewals and releases share it, so a renewal does not hide what has been released after it. */
  readonly #changes: Batches<Handle & { VisibilityTimeout: number }>;
  readonly #taking = new Pending();
  readonly #closing = new AbortController();
  readonly #closed = new AbortController();

  constructor(client: SQS, queue: SqsQueue, logger: Logger) {
    const { name, QueueUrl, visibility } = queue;
    this.#client = client;
    this.#queue = queue;
    this.#holder = new Holder(name, logger);
    this.#holder.lease = visibility * 1000;
    this.#deletes = new Batches({
      doing: `Deleting from ${name}`,
      signals: [this.#closed.signal],
      call: byId((Entries, options) => client.deleteMessageBatch({ QueueUrl, Entries }, options)),
    });
    this.#changes = new Batches({
      doing: `Changing a visibility in ${name}`,
      signals: [this.#closed.signal],
      call: byId((Entries, options) => client.changeMessageVisibilityBatch({ QueueUrl, Entries }, options)),
    });
  }

  take(max: number, signal: AbortSignal): Promise<Taken[]> {
    return this.#taking.add(this.#receive(max, [signal, this.#closing.signal]));
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await atMost(1000, this.#taking.idle());
    await this.#holder.close();
    this.#closed.abort();
    this.#client.destroy();
  }

  async #receive(max: number, signals: AbortSignal[]): Promise<Taken[]> {
    const { QueueUrl, visibility } = this.#queue;
    try {
      const { Messages = [] } = await callAws(
        (options) =>
          this.#client.receiveMessage(
            {
              QueueUrl,
              MaxNumberOfMessages: Math.min(max, 10),
              WaitTimeSeconds: WAIT_SECONDS,
              VisibilityTimeout: visibility,
              MessageAttributeNames: ["All"],
              MessageSystemAttributeNames: ["MessageGroupId", "MessageDeduplicationId"],
            },
            options,
          ),
        { deadline: WAIT_SECONDS * 1000 + DEADLINE, signals },
      );
      return Messages.map((message) => this.#hold(message));
    } catch (error) {
      if (signals.some(({ aborted }) => aborted)) return [];
      throw error;
    }
  }

  #hold(message: SqsMessage): Taken {
    const { ReceiptHandle } = message;
    return this.#holder.hold(fromAws(message, this.#queue.isFifo), {
      ack: () => this.#deletes.add({ ReceiptHandle }),
      release: () => this.#changes.add({ ReceiptHandle, VisibilityTimeout: 0 }),
      renew: () => this.#changes.add({ ReceiptHandle, VisibilityTimeout: this.#queue.visibility }),
    });
  }
}
