import type { Contract } from "../../client/contracts.js";
import { toAsyncApi } from "../../generate/asyncapi.js";
import { toChannel, withNamed } from "../../generate/channels.js";
import { type Links, type Perspective, toOrdConfiguration, toOrdDocument } from "../../generate/ord.js";
import type { Discovery } from "../../generate/ord-options.js";
import { cacheable, type Incoming, type Reply } from "../http/exchange.js";
import { toOpenApi } from "../openapi.js";
import { type Call, EVERYONE, type Route, route } from "../route.js";
import { OBJECT } from "./shapes.js";

export const WELL_KNOWN = "/.well-known/open-resource-discovery";

const PERSPECTIVES = ["system-instance", "system-version"] as const;
const documentPath = (perspective: Perspective): string => `/ord/v1/documents/${perspective}`;
const [OPENAPI, ASYNCAPI] = ["/api/openapi.json", "/api/asyncapi.json"];

/** Those that `discovery.public` opens to anyone. */
export const DOCUMENTS = new Set([OPENAPI, ASYNCAPI, ...PERSPECTIVES.map(documentPath)]);

const [FOR_A_WHILE, ASK_FIRST] = ["max-age=300", "no-cache"];
const DESCRIBING = { method: "GET", role: "read", reply: OBJECT } as const;

export function describeDocuments(request: Incoming, base: string, { isPublic }: Discovery): Reply {
  const documents = PERSPECTIVES.map((perspective) => ({ url: base + documentPath(perspective), perspective }));
  return cacheable(request, toOrdConfiguration(documents, isPublic), `public, ${FOR_A_WHILE}`);
}

function document({ request, site }: Call<unknown>, value: object, freshness: string): Reply {
  return cacheable(request, value, `${site.settings.discovery.isPublic ? "public" : "private"}, ${freshness}`);
}

/** `all` gives every route, these too. */
export function discoveryRoutes(all: () => readonly Route[]): Route[] {
  return [
    route({
      ...DESCRIBING,
      name: "getOpenApi",
      path: OPENAPI,
      summary: "Read this document",
      role: null,
      serves: EVERYONE,
      handle: (call) => document(call, toOpenApi(all(), call.base), FOR_A_WHILE),
    }),
    route({
      ...DESCRIBING,
      name: "getAsyncApi",
      path: ASYNCAPI,
      summary: "Read the contracts of the queues and topics as AsyncAPI",
      async handle(call) {
        const { title, version } = call.site.settings.discovery;
        const channels = (await storedContracts(call)).map(toChannel);
        return document(
          call,
          toAsyncApi({ title, version }, channels, await call.client.subscriptions.list()),
          ASK_FIRST,
        );
      },
    }),
    ...PERSPECTIVES.map((perspective) => {
      const isLive = perspective === "system-instance";
      return route({
        ...DESCRIBING,
        name: isLive ? "getOrdInstance" : "getOrdVersion",
        path: documentPath(perspective),
        summary: `Read the ORD document of what ${isLive ? "the store holds now" : "the application declares"}`,
        async handle(call) {
          const { discovery } = call.site.settings;
          const { base } = call;
          const links: Links = {
            api: `${base}/api`,
            openApi: base + OPENAPI,
            asyncApi: base + ASYNCAPI,
            isOpen: discovery.isPublic,
          };
          const contracts = isLive ? await storedContracts(call) : discovery.contracts;
          return document(
            call,
            toOrdDocument(discovery, perspective, contracts, links),
            isLive ? ASK_FIRST : FOR_A_WHILE,
          );
        },
      });
    }),
  ];
}

async function storedContracts({ client }: Call<unknown>): Promise<Contract[]> {
  const queues = (await client.queues.list()).map(({ name }) => name);
  return withNamed(await client.contracts.list(), await client.subscriptions.list(), queues);
}
