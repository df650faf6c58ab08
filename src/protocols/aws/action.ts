import type { Client } from "../../client/client.js";
import { describe } from "../../model/options.js";
import type { Caller, Role } from "../../server/access/caller.js";
import type { Incoming } from "../../server/http/exchange.js";
import type { Site } from "../../server/site.js";
import { AwsError, invalid, type Service, toFault } from "./errors.js";
import { Input } from "./input.js";
import type { Signer } from "./sns/signer.js";
import type { WebhookGuard } from "./sns/webhook-guard.js";

/** What every request and worker of one namespace shares. */
export interface Station {
  site: Site;
  client: Client;
  signer: Signer;
  guard: WebhookGuard;
  /** Where others reach this namespace, for the links in messages. */
  publicUrl: string;
}

export interface AwsCall extends Station {
  service: Service;
  caller: Caller;
  /** False only for an action that `takesToken`. */
  isSigned: boolean;
  request: Incoming;
  input: Input;
  region: string;
  /** Where the caller has reached this namespace. */
  endpoint: string;
}

export interface Action {
  /** Null lets in every caller who is known. */
  role: Role | null;
  /** A caller of one tenant may use it. */
  servesTenants?: boolean;
  /** It also works without a signature, by a token of ours. */
  takesToken?: boolean;
  run(call: AwsCall): Promise<object | undefined>;
}

export type Actions = Record<string, Action>;

export const done = (work: Promise<unknown>): Promise<undefined> => work.then(() => undefined);

export function entriesOf(input: Input, name: string): Input[] {
  const entries = input.list(name).map((entry) => new Input(entry, "An entry"));
  if (entries.length === 0) throw new AwsError("EmptyBatchRequest", "The batch must have at least one entry.");
  if (entries.length > 10)
    throw new AwsError(
      "TooManyEntriesInBatchRequest",
      `A batch has 10 entries at most, and this one has ${entries.length}.`,
    );
  const ids = entries.map((entry) => entry.text("Id") ?? "");
  const bad = ids.find((id) => !/^[\w-]{1,80}$/.test(id));
  if (bad !== undefined)
    throw new AwsError(
      "InvalidBatchEntryId",
      `An entry's Id is 1 to 80 letters, digits, hyphens and underscores, and not ${describe(bad)}.`,
    );
  if (new Set(ids).size < ids.length) throw new AwsError("BatchEntryIdsNotDistinct", "Two entries have the same Id.");
  return entries;
}

/** The entries start in their order, so their jobs share a commit. Each succeeds or fails alone. */
export async function eachEntry(
  call: AwsCall,
  entries: Input[],
  run: (entry: Input) => Promise<object | undefined>,
): Promise<object> {
  const [Successful, Failed]: [object[], object[]] = [[], []];
  const outcomes = await Promise.allSettled(entries.map(async (entry) => run(entry)));
  for (const [at, outcome] of outcomes.entries()) {
    const Id = entries[at]!.text("Id");
    if (outcome.status === "fulfilled") {
      Successful.push({ Id, ...outcome.value });
      continue;
    }
    const { code, status, message } = toFault(call.service, outcome.reason);
    // If the store has failed them all, an error makes the SDK try again.
    if (status >= 500 && outcomes.every((one) => one.status === "rejected")) throw outcome.reason;
    if (status === 500)
      call.site.settings.logger.error(`An entry of a batch failed: ${outcome.reason}`, { error: outcome.reason });
    Failed.push({ Id, SenderFault: status < 500, Code: code, Message: message });
  }
  return { Successful, Failed };
}

/** In the order of `keyOf`. A token names the last one, so a page holds its place when others come and go. */
export function pageOf<Item>(
  input: Input,
  items: Item[],
  keyOf: (item: Item) => string,
  size: number,
): { page: Item[]; NextToken: string | undefined } {
  const token = input.text("NextToken");
  const after = token ? Buffer.from(token, "base64url").toString() : undefined;
  if (after !== undefined && !after.startsWith("after ")) throw invalid("NextToken must be that of an earlier page.");
  const rest = items
    .filter((item) => after === undefined || `after ${keyOf(item)}` > after)
    .sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));
  return {
    page: rest.slice(0, size),
    NextToken: rest.length > size ? Buffer.from(`after ${keyOf(rest[size - 1]!)}`).toString("base64url") : undefined,
  };
}
