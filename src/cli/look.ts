// The commands that only look. A mistyped URL, or a newer release in a pipeline, must change nothing.
import type { Client } from "../client/client.js";
import { connect } from "../client/connect.js";
import type { Project } from "../config/project.js";
import { hasCode } from "../model/errors.js";
import { isMissingFile } from "../store/open.js";
import type { SchemaVersion } from "../store/store.js";
import { notice } from "./output.js";
import { type GlobalOptions, toProject, whileOpen, withBackend } from "./session.js";

/** As `withClient`, but it never migrates. A store without tables reads as an empty one. */
export async function withReader<Result>(
  source: GlobalOptions | Project,
  run: (client: Client) => Promise<Result>,
): Promise<Result> {
  return whileOpen(await connectToLook(await toProject(source)), run);
}

/** A missing file stands at the version of a new store in memory. */
export async function readSchemaVersion(options: GlobalOptions): Promise<SchemaVersion> {
  const project = await toProject(options);
  const source = isMissingFile(await project.store()) ? { ...options, store: "memory:" } : project;
  return withBackend(source, (backend) => backend.schemaVersion());
}

async function connectToLook(project: Project): Promise<Client> {
  const [store, options] = [await project.store(), await project.connectOptions()];
  try {
    if (!isMissingFile(store)) return await connect(store, { ...options, migrate: false });
  } catch (error) {
    if (!hasCode(error, "SCHEMA_OUTDATED") || options.migrate === false) throw error;
    if ((await withBackend(project, (backend) => backend.schemaVersion())).installed > 0) throw error;
  }
  if (store.name !== "memory:") notice(`Nothing has used ${store.name} yet, so it is empty. Check the URL.`);
  return connect("memory:", { ...options, migrate: true });
}
