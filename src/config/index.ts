import type { Client } from "../client/client.js";
import { checkOptions, invalidOption } from "../model/options.js";
import { Project, type ProjectOptions } from "./project.js";

export { type Config, defineConfig } from "./types.js";

/** Connects with the store, options and plugins of `aftercommit.config`. It declares nothing, and starts no worker. */
export async function connectWithConfig(options: ProjectOptions = {}): Promise<Client> {
  checkOptions(options, ["file", "profile"], "connectWithConfig");
  for (const [name, value] of Object.entries(options))
    if (value !== undefined && typeof value !== "string") throw invalidOption(name, "text", value);
  return (await Project.load(options)).connect();
}
