import { resolve } from "node:path";
import type { Client } from "../client/client.js";
import { type Contract, toContract } from "../client/contracts.js";
import { checkSubscriptions, loadContracts } from "../config/contracts.js";
import type { Project } from "../config/project.js";
import type { Subscription } from "../engine/subscriptions.js";
import { toAsyncApi } from "./asyncapi.js";
import { withNamed } from "./channels.js";
import { loadDiscovery, packageInfo } from "./discovery.js";
import { toMarkdown } from "./markdown.js";
import { readCsn } from "./model/csn.js";
import { readDatabase } from "./model/database.js";
import { modelFiles } from "./model/files.js";
import { toOrdConfiguration, toOrdDocument } from "./ord.js";
import { parseDiscovery } from "./ord-options.js";
import type { Output } from "./output.js";
import { sourcesOfFiles, toChannels } from "./sources.js";
import { toTypeScript } from "./typescript.js";

export interface Request {
  files: string[];
  model: string | undefined;
  fromStore: boolean | undefined;
  markdown: boolean | undefined;
  ord: boolean | undefined;
  /** The store is opened only if something is read from it. `withReader` never migrates, and so may reach no database. */
  withReader<Result>(run: (client: Client) => Promise<Result>): Promise<Result>;
  withClient<Result>(run: (client: Client) => Promise<Result>): Promise<Result>;
}

const toJsonFile = (value: unknown): string => `${JSON.stringify(value, null, 2)}\n`;

export async function generate(project: Project, request: Request): Promise<Output> {
  const { intro, frontMatter, markdown, asyncapi, model, ord } = project.config.generate ?? {};
  const page = { intro, frontMatter, markdown: request.markdown ?? markdown };
  const [contracts, subscriptions] = await (request.fromStore
    ? request.withReader(storedContracts)
    : ownContracts(project));
  const channels = toChannels(withNamed(contracts, subscriptions), page);
  const sources = [
    ...(await sourcesOfFiles(project, request.files, page)),
    ...channels.flatMap(({ source }) => source ?? []),
  ];

  const output: Output = new Map();
  for (const source of sources) {
    output.set(`schemas/${source.path}.json`, toJsonFile(source.schema.schema));
    output.set(`types/${source.path}.ts`, toTypeScript(source));
    output.set(`docs/${source.path}.md`, toMarkdown(source));
  }
  if (channels.length > 0) {
    output.set(
      "asyncapi.json",
      toJsonFile(toAsyncApi({ ...(await packageInfo(project)), ...asyncapi }, channels, subscriptions)),
    );
  }
  for (const [path, value] of (request.ord ?? ord) ? await discoveryFiles(project, channels) : [])
    output.set(path, toJsonFile(value));
  const from = request.model ?? model?.from;
  if (from !== undefined) {
    const declarations = await (from === "database"
      ? request.withClient((client) => readDatabase(client, model?.tables))
      : readCsn(resolve(project.folder, from)));
    for (const [path, text] of modelFiles(declarations, model?.names ?? {})) output.set(`model/${path}`, text);
  }
  return output;
}

async function storedContracts(client: Client): Promise<[Contract[], Subscription[]]> {
  return [await client.contracts.list(), await client.subscriptions.list()];
}

async function ownContracts(project: Project): Promise<[Contract[], Subscription[]]> {
  const contracts = (await loadContracts(project)).map(({ kind, name, stated }) => toContract(kind, name, stated));
  return [contracts, await checkSubscriptions(project)];
}

/** To be served from the root of a static site. */
async function discoveryFiles(project: Project, contracts: Contract[]): Promise<[string, object][]> {
  const [{ toOpenApi }, { ROUTES }] = [await import("../server/openapi.js"), await import("../server/routes/index.js")];
  const discovery = parseDiscovery(await loadDiscovery(project));
  const base = project.config.server?.basePath?.replace(/\/$/, "") ?? "";
  const links = { api: `${base}/api`, openApi: "/ord/openapi.json", asyncApi: "/asyncapi.json", isOpen: true };
  const perspective = "system-version";
  return [
    [".well-known/open-resource-discovery", toOrdConfiguration([{ url: "/ord/document.json", perspective }], true)],
    ["ord/document.json", toOrdDocument(discovery, perspective, contracts, links)],
    ["ord/openapi.json", toOpenApi(ROUTES, base)],
  ];
}
