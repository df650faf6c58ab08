import { AftercommitError } from "../model/errors.js";
import { checkName } from "../model/names.js";
import { describe, suggest } from "../model/options.js";
import { readAddress } from "../resque/address.js";
import { checkConsumedQueue } from "../resque/hold.js";
import { DEFAULT_NAMESPACE, DEFAULT_TIMEOUT, Link } from "../resque/link.js";
import { pushEntry } from "../resque/push.js";
import type { BridgeKind } from "./bridge.js";
import { toEntry } from "./resque-messages.js";
import { ResqueSource } from "./resque-source.js";

const PARAMETERS = ["queue", "namespace", "class"];

/** `resque://[user:password@]host:6379[/database]?queue=mail[&namespace=resque][&class=SendMail]` */
export const resque: BridgeKind = (url, field) => {
  const address = readAddress(url, "resque", field);
  const { queue, namespace, className } = readQuery(url.searchParams, field);
  const open = (): Promise<Link> => Link.open(address, namespace, DEFAULT_TIMEOUT, field);
  return {
    openSource: async (logger) => new ResqueSource(await open(), queue, className, logger),
    async openSink() {
      const link = await open();
      return {
        send: async (message) => pushEntry(link, queue, toEntry(message, className)),
        close: () => link.close(),
      };
    },
  };
};

function readQuery(query: URLSearchParams, field: string): { queue: string; namespace: string; className?: string } {
  const refuse = (problem: string): AftercommitError =>
    new AftercommitError("INVALID_OPTION", `${field} ${problem}`, { field });
  for (const name of query.keys()) {
    if (!PARAMETERS.includes(name)) throw refuse(`has no parameter ${describe(name)}. ${suggest(name, PARAMETERS)}`);
    if (query.getAll(name).length > 1) throw refuse(`has the parameter "${name}" more than once.`);
  }
  if (!query.has("queue")) throw refuse('must name a queue, as in "resque://localhost:6379?queue=mail".');
  try {
    return {
      queue: checkConsumedQueue(query.get("queue"), "queue"),
      namespace: checkName(query.get("namespace") ?? DEFAULT_NAMESPACE, "namespace"),
      className: query.has("class") ? checkName(query.get("class"), "class") : undefined,
    };
  } catch (error) {
    throw refuse(`has a parameter that cannot be used: ${(error as Error).message}`);
  }
}
