import { type Contract, type Definition, toContract } from "../client/contracts.js";
import { checkName } from "../model/names.js";
import { checkBoolean, checkChoice, checkOptions, invalidOption, isPlainObject } from "../model/options.js";
import { isDefinition } from "../model/queue.js";
import { isTopic } from "../model/topic.js";
import { checkCustom } from "./ord-merge.js";

export interface DiscoveryOptions {
  /** The start of each ORD id: a vendor and a system, in lower case. Default "customer.aftercommit". */
  namespace?: string;
  /** Of the product and the package. */
  title?: string;
  description?: string;
  /** Of the application. Default "1.0.0". */
  version?: string;
  /** Fields of ORD for the resource of each queue and topic, such as `{ visibility: "public" }`. */
  resources?: Record<string, unknown>;
  /** Part of an ORD document, which is merged in last. */
  custom?: Record<string, unknown>;
  /** The definitions that every installation of this version has. */
  contracts?: readonly Definition[];
  /** The documents and the definitions need no token. They name every queue and topic. Default false. */
  public?: boolean;
}

export interface Discovery extends Required<Omit<DiscoveryOptions, "contracts" | "public">> {
  contracts: Contract[];
  isPublic: boolean;
}

export const DEFAULT_TITLE = "Queues and topics";
export const SEMVER = /^(0|[1-9]\d*)\.(0|[1-9]\d*)\.(0|[1-9]\d*)(-[\da-zA-Z.-]+)?(\+[\da-zA-Z.-]+)?$/;

export function parseDiscovery(options: DiscoveryOptions): Discovery {
  checkOptions(
    options,
    ["namespace", "title", "description", "version", "resources", "custom", "contracts", "public"],
    "discovery",
  );
  const { namespace = "customer.aftercommit", title = DEFAULT_TITLE, version = "1.0.0" } = options;
  const {
    description = "Jobs and events that commit with their data.",
    resources = {},
    custom = {},
    contracts = [],
  } = options;
  if (typeof namespace !== "string" || !/^(?=.{3,32}$)[a-z\d]+\.[a-z\d]+$/.test(namespace))
    throw invalidOption(
      "discovery.namespace",
      'two words in lower case such as "acme.shop", of 32 characters at most',
      namespace,
    );
  if (typeof version !== "string" || !SEMVER.test(version))
    throw invalidOption("discovery.version", 'one such as "1.2.0"', version);
  if (typeof description !== "string" || description === "")
    throw invalidOption("discovery.description", "text", description);
  if (!isPlainObject(resources) || "ordId" in resources)
    throw invalidOption("discovery.resources", "an object of fields, without an ordId", resources);
  checkChoice(resources.visibility ?? "public", "discovery.resources.visibility", ["public", "internal", "private"]);
  if (!Array.isArray(contracts) || !contracts.every((one) => isDefinition(one) || isTopic(one)))
    throw invalidOption("discovery.contracts", "a list of results of defineQueue() or defineTopic()", contracts);
  checkCustom(custom);
  return {
    namespace,
    description,
    version,
    resources,
    custom,
    title: checkName(title, "discovery.title"),
    contracts: contracts.map(({ kind, name, stated }) => toContract(kind, name, stated)),
    isPublic: checkBoolean(options.public ?? false, "discovery.public"),
  };
}
