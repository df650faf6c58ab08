import { messageOf } from "../model/errors.js";
import { checkName } from "../model/names.js";
import { readRedisUrl } from "../model/server-url.js";
import { checkConsumedQueue } from "../resque/hold.js";
import { DEFAULT_NAMESPACE, DEFAULT_TIMEOUT, Link } from "../resque/link.js";
import { pushEntry } from "../resque/push.js";
import type { BridgeKind } from "./bridge.js";
import { toEntry } from "./resque-messages.js";
import { ResqueSource } from "./resque-source.js";
import { badUrl, readParameters } from "./urls.js";

/** `resque://[user:password@]host:6379[/database]?queue=mail[&namespace=resque][&class=SendMail]` */
export const resque: BridgeKind = (url, field) => {
  const address = readRedisUrl(url, "resque", (problem) => badUrl(field, problem));
  const { queue, namespace, className } = readQuery(url, field);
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

function readQuery(url: URL, field: string): { queue: string; namespace: string; className?: string } {
  const parameters = readParameters(url, field, ["queue", "namespace", "class"]);
  const { queue, namespace = DEFAULT_NAMESPACE, class: className } = parameters;
  if (queue === undefined) throw badUrl(field, 'must name a queue, as in "resque://localhost:6379?queue=mail".');
  try {
    return {
      queue: checkConsumedQueue(queue, "queue"),
      namespace: checkName(namespace, "namespace"),
      className: className && checkName(className, "class"),
    };
  } catch (error) {
    throw badUrl(field, `has a parameter that cannot be used: ${messageOf(error)}`);
  }
}
