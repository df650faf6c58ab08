// Open Resource Discovery: what catalogues read to learn of a system's APIs and events.
import { hash } from "node:crypto";
import type { Contract } from "../client/contracts.js";
import { patched } from "../model/merge-patch.js";
import { withCustom } from "./ord-merge.js";
import type { Discovery } from "./ord-options.js";

export type Perspective = "system-instance" | "system-version";

export interface Links {
  api: string;
  openApi: string;
  asyncApi: string;
  /** The definitions need no token. */
  isOpen: boolean;
}

const BEARER = {
  type: "custom",
  customType: "aftercommit:bearer-token:v1",
  customDescription: "Send a token of the server in the header `Authorization: Bearer TOKEN`.",
};

const accessStrategies = (isOpen: boolean): object[] => [isOpen ? { type: "open" } : BEARER];

export function toOrdConfiguration(documents: { url: string; perspective: Perspective }[], isOpen: boolean): object {
  return {
    openResourceDiscoveryV1: {
      documents: documents.map((document) => ({ ...document, accessStrategies: accessStrategies(isOpen) })),
    },
  };
}

export function toOrdDocument(
  discovery: Discovery,
  perspective: Perspective,
  contracts: Contract[],
  links: Links,
): object {
  const { namespace, title, description, version } = discovery;
  const [system, vendorName] = [namespace.split(".")[1], namespace.split(".")[0]!];
  const vendor = `${vendorName}:vendor:${vendorName[0]!.toUpperCase()}${vendorName.slice(1)}:`;
  const product = `${namespace}:product:${system}:`;
  const [ownPackage, bundle] = ["package", "consumptionBundle"].map((type) => `${namespace}:${type}:${system}:v1`);
  const groupTypeId = `${namespace}:kind`;
  const groupOf = (kind: string): string => `${groupTypeId}:${namespace}:${kind}s`;
  const access = { mediaType: "application/json", accessStrategies: accessStrategies(links.isOpen) };
  const openApi = { type: "openapi-v3.1+", url: links.openApi, ...access };
  const asyncApi = { type: "custom", customType: "aftercommit:asyncapi:v3", url: links.asyncApi, ...access };
  const common = {
    version: "1.0.0",
    visibility: "internal",
    releaseStatus: "active",
    partOfPackage: ownPackage,
    partOfConsumptionBundles: [{ ordId: bundle }],
  };

  const toResource = ({ kind, name, description: own, annotations }: Contract): object => {
    const isQueue = kind === "queue";
    const defaults = {
      ordId: `${namespace}:${isQueue ? "apiResource" : "eventResource"}:${kind}.${toIdPart(name)}:v1`,
      localId: name,
      ...texts(name, isQueue ? "A queue, which takes jobs." : "A topic, to which queues subscribe."),
      ...common,
      partOfGroups: [groupOf(kind)],
      ...(isQueue && { apiProtocol: "rest", entryPoints: [`${links.api}/queues/${encodeURIComponent(name)}`] }),
      resourceDefinitions: isQueue ? [openApi, asyncApi] : [asyncApi],
    };
    const annotated = { ...(own?.trim() && texts(name, own)), ...(annotations?.ord as object | undefined) };
    return patched(patched(defaults, discovery.resources), annotated);
  };
  const resourcesOf = (kind: Contract["kind"]): object[] =>
    contracts.filter((one) => one.kind === kind).map(toResource);
  const api = {
    ordId: `${namespace}:apiResource:rest:v1`,
    ...texts("REST API", "Enqueues, publishes and receives jobs, and operates the queues."),
    ...common,
    visibility: discovery.resources.visibility ?? common.visibility,
    apiProtocol: "rest",
    entryPoints: [links.api],
    resourceDefinitions: [openApi],
  };
  const document = {
    openResourceDiscovery: "1.16",
    perspective,
    description,
    describedSystemType: { systemNamespace: namespace },
    describedSystemVersion: { version },
    vendors: [{ ordId: vendor, title: vendorName }],
    products: [{ ordId: product, ...texts(title, description), vendor }],
    packages: [
      { ordId: ownPackage, ...texts(title, description), version: "1.0.0", vendor, partOfProducts: [product] },
    ],
    consumptionBundles: [
      { ordId: bundle, title: "Bearer token", version: "1.0.0", credentialExchangeStrategies: [BEARER] },
    ],
    groupTypes: [{ groupTypeId, title: "Kind" }],
    groups: [
      { groupId: groupOf("queue"), groupTypeId, title: "Queues" },
      { groupId: groupOf("topic"), groupTypeId, title: "Topics" },
    ],
    apiResources: [api, ...resourcesOf("queue")],
    eventResources: resourcesOf("topic"),
  };
  return withCustom(document, discovery.custom);
}

function texts(title: string, description: string): object {
  const [firstLine = ""] = description.trim().split(/[\r\n]/);
  return { title, shortDescription: [...firstLine].slice(0, 255).join("") || title, description };
}

/** No two names give the same. */
function toIdPart(name: string): string {
  const escaped = name.replace(/[^A-Za-z0-9.-]/gu, (sign) =>
    sign === "_" ? "__" : `_${sign.codePointAt(0)!.toString(16)}_`,
  );
  return escaped.length <= 150 ? escaped : `${escaped.slice(0, 120)}_x${hash("sha256", name).slice(0, 32)}`;
}
