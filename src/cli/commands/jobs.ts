import type { Command } from "commander";
import type { JobPage } from "../../client/jobs.js";
import { AftercommitError } from "../../model/errors.js";
import { toJson } from "../../model/json-text.js";
import { describe } from "../../model/options.js";
import { addFilterFlags, type FilterFlags, hasFilter, integer, misuse, toFilter } from "../flags.js";
import { withReader } from "../look.js";
import { indentedJson, print, shorten, table } from "../output.js";
import type { GlobalOptions } from "../session.js";

interface Options extends GlobalOptions, FilterFlags {
  id?: string;
  limit?: number;
  cursor?: string;
}

export function addJobs(program: Command): void {
  const command = addFilterFlags(program.command("jobs"))
    .description("list a queue's jobs, or show one job")
    .argument("[queue]")
    .option("--limit <n>", "the size of a page (default: 100)", integer)
    .option("--cursor <cursor>", "go on from the page before")
    .option("--id <id>", "show all of this job");
  command.action((queue: string | undefined) => {
    const options = command.optsWithGlobals<Options>();
    if (queue !== undefined && options.id === undefined) return list(queue, options);
    if (queue === undefined && options.id !== undefined && !hasFilter(options)) return show(options.id, options);
    throw misuse("Give a queue and any filters, or --id alone.");
  });
}

async function list(queue: string, options: Options): Promise<void> {
  const query = { ...toFilter(options), limit: options.limit, cursor: options.cursor };
  const page = await withReader(options, (client) => client.jobs.list(queue, query));
  print(options, page, () => describePage(page));
}

async function show(id: string, options: Options): Promise<void> {
  const job = await withReader(options, (client) => client.jobs.get(id));
  if (!job) throw noSuchJob(id);
  print(options, job, () => indentedJson(job));
}

function describePage({ jobs, cursor }: JobPage): string {
  if (jobs.length === 0) return "No job matches.";
  const rows = jobs.map((job) => [
    job.id,
    job.state,
    job.attempt,
    (job.finishedAt ?? job.runAt).toISOString(),
    shorten(toJson(job.payload)),
    shorten(job.errors.at(-1)?.message ?? ""),
  ]);
  const more = cursor === undefined ? "" : `\nFor more, add --cursor ${cursor}`;
  return table([["id", "state", "attempt", "time", "payload", "last error"], ...rows]) + more;
}

export function noSuchJob(id: string): AftercommitError {
  return new AftercommitError("JOB_NOT_FOUND", `There is no job ${describe(id)}.`);
}
