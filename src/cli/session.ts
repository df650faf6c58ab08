import type { Client } from "../client/client.js";
import { storeSettings } from "../client/connect.js";
import { Project } from "../config/project.js";
import type { Config } from "../config/types.js";
import type { Backend, StoreSettings } from "../store/store.js";
import type { OutputOptions } from "./output.js";

export interface GlobalOptions extends OutputOptions {
  store?: string;
  config?: string;
  profile?: string;
  maxPayloadBytes?: number;
}

export function loadProject(
  { config: file, profile, store, maxPayloadBytes }: GlobalOptions,
  more: Config = {},
): Promise<Project> {
  return Project.load({ file, profile }, { store, maxPayloadBytes, ...more });
}

export async function toProject(source: GlobalOptions | Project): Promise<Project> {
  return source instanceof Project ? source : loadProject(source);
}

export async function withClient<Result>(
  source: GlobalOptions | Project,
  run: (client: Client) => Promise<Result>,
): Promise<Result> {
  return whileOpen(await (await toProject(source)).connect(), run);
}

export async function whileOpen<Result>(client: Client, run: (client: Client) => Promise<Result>): Promise<Result> {
  try {
    return await run(client);
  } finally {
    await client.close();
  }
}

const silent = (): void => {};

/** For the commands that must work whatever state the tables are in. They report problems themselves. */
export async function withBackend<Result>(
  source: GlobalOptions | Project,
  run: (backend: Backend) => Promise<Result>,
  { mustExist }: Pick<StoreSettings, "mustExist"> = {},
): Promise<Result> {
  const project = await toProject(source);
  const logger = { debug: silent, info: silent, warn: silent, error: silent };
  const { timeout, wakeups } = project.config;
  const backend = await (await project.store()).open({ ...storeSettings({ logger, timeout, wakeups }), mustExist });
  try {
    return await run(backend);
  } finally {
    await backend.close();
  }
}
