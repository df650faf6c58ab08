// The commands that only look. A mistyped URL, or a newer release in a pipeline, must change nothing.
import type { Client } from "../client/client.js";
import { connect } from "../client/connect.js";
import type { Project } from "../config/project.js";
import { hasCode } from "../model/errors.js";
import { notice } from "./output.js";
import { type GlobalOptions, toProject, whileOpen, withBackend } from "./session.js";

/** As `withClient`, but it never migrates. A store without tables reads as an empty one. */
export async function withReader<Result>(
  source: GlobalOptions | Project,
  run: (client: Client) => Promise<Result>,
): Promise<Result> {
  return whileOpen(await connectToLook(await toProject(source)), run);
}

/** 0 where nothing is installed, as in a file that does not exist. */
export async function installedVersion(project: Project): Promise<number> {
  try {
    return (await withBackend(project, (backend) => backend.schemaVersion(), { mustExist: true })).installed;
  } catch (error) {
    if (hasCode(error, "SCHEMA_OUTDATED")) return 0;
    throw error;
  }
}

async function connectToLook(project: Project): Promise<Client> {
  const [store, options] = [await project.store(), await project.connectOptions()];
  try {
    return await connect(store, { ...options, migrate: false });
  } catch (error) {
    if (!hasCode(error, "SCHEMA_OUTDATED") || options.migrate === false) throw error;
    if ((await installedVersion(project)) > 0) throw error;
  }
  if (store.name !== "memory:") notice(`Nothing has used ${store.name} yet, so it is empty. Check the URL.`);
  return connect("memory:", { ...options, migrate: true });
}
