import type { Command } from "commander";
import type { ScheduleInfo } from "../../client/schedules.js";
import { AftercommitError } from "../../model/errors.js";
import { describe } from "../../model/options.js";
import { formatDuration } from "../../model/time.js";
import { addDefaultList } from "../flags.js";
import { withReader } from "../look.js";
import { countOf, describePause, print, table } from "../output.js";
import { type GlobalOptions, withClient } from "../session.js";

export function addSchedules(program: Command): void {
  const parent = program.command("schedules").description("list schedules, or run, pause, resume or remove one");
  const globals = (): GlobalOptions => parent.optsWithGlobals();
  const forTenant = (name: string, about: string): Command =>
    parent.command(name).description(about).argument("<name>").option("--tenant <tenant>", "for this tenant only");

  addDefaultList(parent)
    .description("show each schedule's last and next run")
    .action(async () => {
      const schedules = await withReader(globals(), (client) => client.schedules.list());
      print(globals(), schedules, () => describeAll(schedules));
    });
  forTenant("run", "enqueue its jobs now").action(async (name: string, options: { tenant?: string }) => {
    const ids = await withClient(globals(), (client) => client.schedules.runNow(name, options));
    print(globals(), { ids }, () => `Enqueued ${countOf(ids.length)}.`);
  });
  for (const [action, about] of [
    ["pause", "let its slots pass without jobs"],
    ["resume", "end its pause"],
  ] as const) {
    forTenant(action, about).action((name: string, options: { tenant?: string }) =>
      withClient(globals(), async ({ schedules }) => {
        await schedules[action](name, options);
        const schedule = (await schedules.get(name)) ?? { name };
        print(globals(), schedule, () => describeAll([schedule]));
      }),
    );
  }
  parent
    .command("remove")
    .description("remove it, until a process declares it again")
    .argument("<name>")
    .action(async (name: string) => {
      const removed = await withClient(globals(), (client) => client.schedules.remove(name));
      if (!removed) throw new AftercommitError("SCHEDULE_NOT_FOUND", `There is no schedule ${describe(name)}.`);
      print(globals(), { removed }, () => "Removed it.");
    });
}

function describeAll(schedules: ScheduleInfo[]): string {
  if (schedules.length === 0) return "There are no schedules.";
  const rows = schedules.map(({ name, problem, queue = "", cron, every = 0, timezone, paused, skipped, ...runs }) => [
    name,
    queue,
    problem ? `cannot run: ${problem}` : cron ? `${cron} (${timezone})` : `every ${formatDuration(every)}`,
    ...[runs.nextRun, runs.lastRun, runs.lastSuccess].map((time) => time?.toISOString() ?? ""),
    paused ? describePause(paused) : "",
    skipped?.count ?? 0,
  ]);
  return table([["name", "queue", "when", "next run", "last run", "last success", "paused", "skipped"], ...rows]);
}
