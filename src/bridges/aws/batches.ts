// SQS, SNS and EventBridge all take ten entries a call, each of which succeeds or fails alone.
import { Batcher } from "../../async/batcher.js";
import { messageOf, PermanentError } from "../../model/errors.js";
import { type CallOptions, callAws } from "./calls.js";

/** Undefined for an entry that has succeeded. */
export type Failure = { code: string | undefined; message: string | undefined } | undefined;

export interface BatchAction<Entry> {
  /** Starts an error's message, as in "Sending to the queue". */
  doing: string;
  /** End the call that is under way, and refuse later ones. */
  signals?: AbortSignal[];
  /** Gives one item for each entry, in their order. */
  call(entries: Entry[], options: CallOptions): Promise<Failure[]>;
}

interface Sized<Entry> {
  entry: Entry;
  size: number;
}

const MOST_ENTRIES = 10;
/** Below the lowest default of the three. A larger entry goes alone. */
const BATCH_BYTES = 250_000;
const MOST_BYTES = 1024 * 1024;
/** An entry's own faults. From a whole call the same codes can mean a wrong address, which must not cost a message. */
const INVALID = /^(InvalidParameter|ParameterValueInvalid|InvalidMessageContents|InvalidArgument|MalformedDetail)/;

/** One call is under way at a time, so entries keep their order. */
export class Batches<Entry> {
  readonly #action: BatchAction<Entry>;
  // The batcher may overfill a write, so it hands over all that waits, and that is cut here.
  readonly #batcher = new Batcher({ weigh: () => 0, write: (items: Sized<Entry>[]) => this.#write(items) });

  constructor(action: BatchAction<Entry>) {
    this.#action = action;
  }

  async add(entry: Entry, size = 0): Promise<void> {
    if (size > MOST_BYTES) throw this.#error(true, `It has ${size} bytes, and the limit is ${MOST_BYTES}.`);
    const error = await this.#batcher.add({ entry, size });
    if (error) throw error;
  }

  idle(): Promise<void> {
    return this.#batcher.idle();
  }

  async #write(items: Sized<Entry>[]): Promise<(Error | undefined)[]> {
    const errors: (Error | undefined)[] = [];
    let most = MOST_ENTRIES;
    while (errors.length < items.length) {
      const entries = firstBatch(items.slice(errors.length, errors.length + most));
      try {
        const failures = await callAws((options) => this.#action.call(entries, options), this.#action);
        errors.push(...failures.map((failure) => failure && this.#refusal(failure)));
      } catch (cause) {
        const isTooLarge = isAboutSize(cause);
        const error = this.#error(isTooLarge, messageOf(cause), { cause });
        // The rest would overtake these, and each batch would wait out the same outage.
        if (!isTooLarge) return errors.concat(items.slice(errors.length).map(() => error));
        if (entries.length === 1) errors.push(error);
        else most = 1;
      }
    }
    return errors;
  }

  #refusal({ code = "NoResult", message = "The reply does not mention it." }: NonNullable<Failure>): Error {
    return this.#error(INVALID.test(code), `${code}: ${message}`);
  }

  #error(isPermanent: boolean, reason: string, options?: ErrorOptions): Error {
    return new (isPermanent ? PermanentError : Error)(`${this.#action.doing} failed: ${reason}`, options);
  }
}

function firstBatch<Entry>(items: Sized<Entry>[]): Entry[] {
  let total = 0;
  const over = items.findIndex(({ size }) => {
    total += size;
    return total > BATCH_BYTES;
  });
  return items.slice(0, over < 0 ? undefined : Math.max(1, over)).map(({ entry }) => entry);
}

function isAboutSize(error: unknown): boolean {
  const { name, message, $metadata } = error as Error & { $metadata?: { httpStatusCode?: number } };
  if (name === "ValidationException") return /\bsize\b/i.test(message);
  return /BatchRequestTooLong/.test(name) || $metadata?.httpStatusCode === 413;
}

interface BatchReply {
  Successful?: { Id?: string }[];
  Failed?: { Id?: string; Code?: string; Message?: string }[];
}

/** For SQS and SNS, which answer by the ids of the entries. */
export function byId<Entry>(
  call: (entries: (Entry & { Id: string })[], options: CallOptions) => Promise<BatchReply>,
): BatchAction<Entry>["call"] {
  return async (entries, options) => {
    const named = entries.map((entry, at) => ({ ...entry, Id: String(at) }));
    const { Successful = [], Failed = [] } = await call(named, options);
    return named.map(({ Id }) => {
      if (Successful.some((one) => one.Id === Id)) return undefined;
      const failed = Failed.find((one) => one.Id === Id);
      return { code: failed?.Code, message: failed?.Message };
    });
  };
}
