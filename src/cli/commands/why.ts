import type { Command } from "commander";
import { withReader } from "../look.js";
import { print, printable } from "../output.js";
import type { GlobalOptions } from "../session.js";
import { noSuchJob } from "./jobs.js";

export function addWhy(program: Command): void {
  const command = program.command("why").description("say why a job is waiting").argument("<id>");
  command.action(async (id: string) => {
    const options = command.optsWithGlobals<GlobalOptions>();
    const found = await withReader(options, (client) => client.jobs.explain(id));
    if (!found) throw noSuchJob(id);
    const { queue, state, reasons } = found;
    const headline = `Job ${id} of ${queue} is ${state}${reasons.length === 0 ? ", and waits for nothing" : ""}.`;
    print(options, found, () => [headline, ...reasons.map(({ message }) => `- ${message}`)].map(printable).join("\n"));
  });
}
