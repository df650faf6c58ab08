// Every queue of the store is an SQS queue. What only SQS knows of one lies on a shelf.
import type { QueueInfo } from "../../../client/queues.js";
import type { Shelf } from "../../../client/shelf.js";
import { checkQueueName, OWN_PREFIX } from "../../../model/names.js";
import { describe } from "../../../model/options.js";
import { assertMayUse } from "../../../server/access/authorize.js";
import type { AwsCall, Station } from "../action.js";
import { AwsError } from "../errors.js";
import { ACCOUNT, decodeName, isFifo } from "../names.js";
import type { Resource } from "../resources.js";
import { defaultsOf } from "./settings.js";

export interface Stored extends Resource {
  /** In milliseconds. Undefined for a queue that SQS has not made. */
  createdAt?: number;
  modifiedAt?: number;
  /** It is part of each deduplication key, so a purge frees them all. */
  purgedAt?: number;
}

export interface SqsQueue extends Stored {
  name: string;
  isFifo: boolean;
  info: QueueInfo;
}

const NOTHING: Stored = { attributes: {}, tags: {} };
const KEPT_FOR = 1000;

export const shelfOf = ({ client }: Station): Shelf<Stored> => client.shelf("sqs-queue");

export const toUrl = ({ endpoint }: AwsCall, name: string): string =>
  `${endpoint}/${ACCOUNT}/${encodeURIComponent(name)}`;

const doesNotExist = (name: string): AwsError =>
  new AwsError("QueueDoesNotExist", `The queue ${describe(name)} does not exist.`);

export function isQueueName(name: string): boolean {
  try {
    return !checkQueueName(name).startsWith(OWN_PREFIX);
  } catch {
    return false;
  }
}

/** The store's own list decides, so a queue that is dropped in any other way is gone here too. */
export async function findQueue(station: Station, name: string): Promise<SqsQueue | undefined> {
  const info = isQueueName(name) && (await station.client.queues.get(name));
  if (!info) return undefined;
  const stored = (await shelfOf(station).get(name)) ?? NOTHING;
  return { ...stored, attributes: { ...defaultsOf(info), ...stored.attributes }, name, info, isFifo: isFifo(name) };
}

/** As of a second ago at most. One that is not found is looked for again at once. */
export async function queueNamed(call: AwsCall, name: string, keptFor = KEPT_FOR): Promise<SqsQueue> {
  assertMayUse(call.caller, name);
  const read = async (): Promise<SqsQueue> => (await findQueue(call, name)) ?? Promise.reject(doesNotExist(name));
  return keptFor === 0 ? read() : call.site.shared.get(`sqs ${name}`, keptFor, read, 0);
}

/** The URL's host and account do not count. */
export function queueOf(call: AwsCall, keptFor?: number): Promise<SqsQueue> {
  const url = call.input.required("QueueUrl");
  return queueNamed(call, decodeName(url.replace(/\/$/, "").split("/").at(-1)!) ?? "", keptFor);
}

export async function change(call: AwsCall, name: string, edit: (stored: Stored) => Stored): Promise<void> {
  await shelfOf(call).update(name, (stored = NOTHING) => edit(stored));
}
