import type { Command } from "commander";
import { addDefaultList } from "../flags.js";
import { withReader } from "../look.js";
import { countOf, print, printable } from "../output.js";
import { type GlobalOptions, withClient } from "../session.js";

export function addTenants(program: Command): void {
  const parent = program.command("tenants").description("list, add or remove tenants");
  const globals = (): GlobalOptions => parent.optsWithGlobals();
  addDefaultList(parent)
    .description("show the tenants that were added")
    .action(async () => {
      const tenants = await withReader(globals(), (client) => client.tenants.list());
      print(globals(), tenants, () => tenants.map(printable).join("\n") || "No tenant has been added.");
    });
  parent
    .command("add")
    .description("include it in the schedules that run for all tenants")
    .argument("<tenant>")
    .action(async (tenant: string) => {
      await withClient(globals(), (client) => client.tenants.add(tenant));
      print(globals(), { tenant }, () => "Added it.");
    });
  parent
    .command("remove")
    .description("stop its work, and delete its jobs in every queue")
    .argument("<tenant>")
    .action(async (tenant: string) => {
      const count = await withClient(globals(), (client) => client.tenants.remove(tenant));
      print(globals(), { count }, () => `Deleted ${countOf(count)}.`);
    });
}
