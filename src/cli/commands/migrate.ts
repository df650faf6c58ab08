import { type Command, Option } from "commander";
import { checkInteger } from "../../model/options.js";
import { schemaProblem } from "../../store/migrations.js";
import type { Backend, SchemaVersion } from "../../store/store.js";
import { integer, misuse } from "../flags.js";
import { installedVersion } from "../look.js";
import { print } from "../output.js";
import { type GlobalOptions, loadProject, withBackend } from "../session.js";

interface Options extends GlobalOptions {
  check?: boolean;
  print?: boolean;
  from?: number;
}

export function addMigrate(program: Command): void {
  const command = program
    .command("migrate")
    .description("install or upgrade the tables")
    .addOption(new Option("--check", "change nothing, and fail if a migration is needed").conflicts("print"))
    .option("--print", "change nothing, and print the SQL that would run")
    .option("--from <version>", "with --print: start at this version (0: empty) and do not connect", integer);
  command.action(() => {
    const options = command.optsWithGlobals<Options>();
    if (options.from !== undefined && !options.print) throw misuse("--from goes with --print.");
    return options.print ? printSql(options) : migrate(options);
  });
}

async function printSql(options: Options): Promise<void> {
  const project = await loadProject(options);
  const from = options.from ?? (await installedVersion(project));
  const sql = (await project.store()).migrationSql(checkInteger(from, "--from", 0));
  print(options, { from, sql }, () => sql || `-- Nothing to run after version ${from}.`);
}

async function migrate(options: Options): Promise<void> {
  const upgrade = async (backend: Backend): Promise<[SchemaVersion, SchemaVersion]> => {
    const found = await backend.schemaVersion();
    if (options.check || schemaProblem(found)?.code !== "SCHEMA_OUTDATED") return [found, found];
    await backend.migrate();
    return [found, await backend.schemaVersion()];
  };
  const [before, after] = await withBackend(options, upgrade, { mustExist: options.check });
  const problem = schemaProblem(after);
  if (problem) throw problem;
  const [from, version] = [before.installed, after.installed];
  print(options, { from, version }, () =>
    from === version ? `The tables are up to date, at version ${version}.` : `Migrated to version ${version}.`,
  );
}
