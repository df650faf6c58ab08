import { relative, resolve } from "node:path";
import type { Command } from "commander";
import { misuse } from "../flags.js";
import { withReader } from "../look.js";
import { countOf, print, printable } from "../output.js";
import { type GlobalOptions, loadProject, withClient } from "../session.js";

interface Options extends GlobalOptions {
  out?: string;
  model?: string;
  fromStore?: boolean;
  markdown?: boolean;
  ord?: boolean;
  check?: boolean;
}

const WOULD = { new: "would add", changed: "would change", removed: "would remove" };

export function addGenerate(program: Command): void {
  const command = program
    .command("generate")
    .description("write bundled schemas, types, reference pages and an AsyncAPI document")
    .argument("[files...]", "JSON Schema files, beside those in the configuration")
    .option("--out <folder>", "default: the configuration's, or generated")
    .option("--model <source>", 'also write the types of a data model: "database", or a file of CSN')
    .option("--from-store", "take the contracts from the store, and not from the project")
    .option("--markdown", "the descriptions are Markdown that you trust")
    .option("--ord", "also write the files of Open Resource Discovery, and the OpenAPI document")
    .option("--check", "write nothing, and exit with 1 if the folder is out of date");
  command.action(async (files: string[]) => {
    const options = command.optsWithGlobals<Options>();
    const project = await loadProject(options);
    const { generate } = await import("../../generate/generate.js");
    const { compareOutput, writeOutput } = await import("../../generate/output.js");
    const output = await generate(project, {
      files: files.map((file) => resolve(file)),
      model: options.model && options.model !== "database" ? resolve(options.model) : options.model,
      fromStore: options.fromStore,
      markdown: options.markdown,
      ord: options.ord,
      withReader: (run) => withReader(project, run),
      withClient: (run) => withClient(project, run),
    });
    if (output.size === 0) {
      throw misuse(
        "There is nothing to generate. Name a schema's file or --model, or give the configuration queues or topics.",
      );
    }
    const folder = options.out
      ? resolve(options.out)
      : resolve(project.folder, project.config.generate?.out ?? "generated");
    const changes = options.check ? compareOutput(folder, output) : writeOutput(folder, output);
    const name = relative("", folder) || ".";
    const isStale = options.check && changes.length > 0;
    if (isStale) process.exitCode = 1;
    const summary = isStale
      ? `${name} is out of date. Run "aftercommit generate".`
      : `${name} is up to date, with ${countOf(output.size, "file")}.`;
    const lines = changes.map(
      ({ change, path }) => `${options.check ? WOULD[change].padEnd(13) : change.padEnd(8)}${printable(path)}`,
    );
    print(options, { folder: name, files: [...output.keys()], changes }, () => [...lines, summary].join("\n"));
  });
}
