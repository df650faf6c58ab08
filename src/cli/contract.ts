import { Option } from "commander";
import type { Client } from "../client/client.js";
import { loadContracts } from "../config/contracts.js";
import type { Project } from "../config/project.js";
import type { Queue } from "../model/queue.js";
import type { Topic } from "../model/topic.js";

export function noCheckOption(): Option {
  return new Option("--no-check", "do not check the payload against its contract");
}

/** The project's own schema is exact, and so comes before the stored one. It is loaded before the store is opened. */
export async function contractFor<Definition extends Queue | Topic>(
  project: Project,
  kind: Definition["kind"],
  name: string,
  { check }: { check: boolean },
): Promise<(client: Client) => Promise<Definition>> {
  const own = (await loadContracts(project, name)).find((one) => one.kind === kind && one.schema);
  return async (client) => {
    const definition = (own ?? (await client.contracts[kind](name))) as Definition;
    // Its marks for redaction hold either way.
    return check ? definition : { ...definition, schema: undefined };
  };
}
