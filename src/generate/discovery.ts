import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { loadContracts } from "../config/contracts.js";
import { readLayer } from "../config/files.js";
import type { Project } from "../config/project.js";
import { DEFAULT_TITLE, type DiscoveryOptions, parseDiscovery, SEMVER } from "./ord-options.js";

export async function packageInfo({ folder }: Project): Promise<{ title: string; version: string }> {
  const file = resolve(folder, "package.json");
  const { name = DEFAULT_TITLE, version = "1.0.0" } = existsSync(file) ? (await readLayer(file)).data : {};
  return { title: String(name), version: String(version) };
}

/** The configuration's, with its file of custom content read, and with defaults from package.json. */
export async function loadDiscovery(project: Project): Promise<DiscoveryOptions> {
  const { custom: given, ...own } = project.config.discovery ?? {};
  const { title, version } = await packageInfo(project);
  const system = title
    .toLowerCase()
    .replace(/^@.*\/|[^a-z\d]/g, "")
    .slice(0, 23);
  const isNamed = system !== "" && title !== DEFAULT_TITLE;
  const custom =
    typeof given === "string" ? await readLayer(resolve(project.folder, given), "part of an ORD document") : undefined;
  const options = {
    ...(isNamed && { title: title.slice(0, 200), namespace: `customer.${system}` }),
    ...(SEMVER.test(version) && { version }),
    ...own,
    custom: custom?.data ?? (given as DiscoveryOptions["custom"]),
    contracts: await loadContracts(project),
  };
  await project.at([], () => parseDiscovery(options));
  return options;
}
