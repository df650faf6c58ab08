import type { Command } from "commander";
import type { Client } from "../../client/client.js";
import type { ContractProblem } from "../../client/contract-check.js";
import { loadContracts } from "../../config/contracts.js";
import { describe, suggest } from "../../model/options.js";
import type { Queue } from "../../model/queue.js";
import type { Topic } from "../../model/topic.js";
import { addDefaultList, misuse } from "../flags.js";
import { withReader } from "../look.js";
import { countOf, indentedJson, print, printable, table } from "../output.js";
import { type GlobalOptions, loadProject, withClient } from "../session.js";

type Finding = ContractProblem & { kind: string; name: string };

const WHO = { producers: "producers", jobs: "jobs", schedule: "a schedule", subscriber: "a subscriber" };

export function addContracts(program: Command): void {
  const parent = program.command("contracts").description("list, check or store the schemas of queues and topics");
  const globals = (): GlobalOptions => parent.optsWithGlobals();

  addDefaultList(parent)
    .description("show the stored contracts")
    .action(async () => {
      const all = await withReader(globals(), (client) => client.contracts.list());
      const rows = all.map(({ kind, name, schema, description = "" }) => [
        kind,
        name,
        schema ? "yes" : "no",
        description,
      ]);
      print(globals(), all, () =>
        rows.length === 0 ? "No contract is stored." : table([["kind", "name", "schema", "description"], ...rows]),
      );
    });
  parent
    .command("show")
    .description("print a stored JSON Schema")
    .argument("<name>", "a queue's, or else a topic's")
    .action(async (name: string) => {
      const all = (await withReader(globals(), (client) => client.contracts.list())).filter(({ schema }) => schema);
      const found = all.find((one) => one.name === name);
      const advice =
        all.length === 0
          ? ""
          : ` ${suggest(
              name,
              all.map((one) => one.name),
            )}`;
      if (!found) throw misuse(`No schema is stored for ${describe(name)}.${advice}`);
      print(globals(), found.schema, () => indentedJson(found.schema));
    });
  parent
    .command("check")
    .description("say what the project's contracts would break, and exit with 1 if anything")
    .action(() => review(globals(), "check"));
  parent
    .command("push")
    .description("store the project's contracts, unless they break something")
    .option("--force", "store them whatever they break")
    .action(({ force }: { force?: boolean }) => review(globals(), force ? "force" : "push"));
}

async function review(options: GlobalOptions, mode: "check" | "push" | "force"): Promise<void> {
  const project = await loadProject(options);
  const definitions = (await loadContracts(project)).filter(({ schema }) => schema);
  if (definitions.length === 0) {
    throw misuse(
      'The project has no contracts. Give schemas under "queues" or "topics", or list modules under "contracts".',
    );
  }
  await (mode === "check" ? withReader : withClient)(project, async (client) => {
    const known = (await client.contracts.list()).filter(({ schema }) => schema);
    const added = definitions.filter(({ kind, name }) => !known.some((one) => one.kind === kind && one.name === name));
    const problems = await findAll(client, definitions);
    const stored = mode === "force" || (mode === "push" && problems.length === 0);
    if (stored) for (const definition of definitions) await client.declare(definition);
    else if (problems.length > 0) process.exitCode = 1;
    const lines = [
      ...problems.map(
        ({ kind, name, breaks, field, message }) => `${kind} ${name} breaks ${WHO[breaks]}: ${field} ${message}.`,
      ),
      ...added.map(({ kind, name }) => `${kind} ${name} has no stored schema to be compared with.`),
      `${countOf(definitions.length, "contract")} checked: ${countOf(problems.length, "problem")}.`,
      ...(mode === "check" ? [] : [stored ? "Stored." : "Nothing was stored. --force stores them all the same."]),
    ];
    const data = { checked: definitions.length, new: added.length, problems, stored };
    print(options, data, () => lines.map(printable).join("\n"));
  });
}

async function findAll(client: Client, definitions: (Queue | Topic)[]): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const definition of definitions) {
    const { kind, name } = definition;
    for (const problem of await client.contracts.check(definition)) findings.push({ kind, name, ...problem });
  }
  return findings;
}
