import type { Command } from "commander";
import { JOB_STATES, type Stats } from "../../model/job.js";
import { withReader } from "../look.js";
import { print, table } from "../output.js";
import type { GlobalOptions } from "../session.js";

export function addStats(program: Command): void {
  const command = program.command("stats").description("count jobs by state").argument("[queue]", "default: all");
  command.action((queue?: string) => stats(queue, command.optsWithGlobals()));
}

function stats(queue: string | undefined, options: GlobalOptions): Promise<void> {
  return withReader(options, async (client) => {
    const names = queue === undefined ? (await client.queues.list()).map(({ name }) => name) : [queue];
    const counted = new Map<string, Stats>();
    for (const name of names) counted.set(name, await client.stats(name));
    const rows = [...counted].map(([name, counts]) => [name, ...JOB_STATES.map((state) => counts[state])]);
    print(options, queue === undefined ? Object.fromEntries(counted) : counted.get(queue), () =>
      rows.length === 0 ? "There are no queues." : table([["queue", ...JOB_STATES], ...rows]),
    );
  });
}
