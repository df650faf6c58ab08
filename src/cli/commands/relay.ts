import { once } from "node:events";
import type { Command } from "commander";
import { AftercommitError } from "../../model/errors.js";
import type { Ends } from "../../relay/ends.js";
import { move, relay } from "../../relay/index.js";
import { commaList } from "../flags.js";
import { countOf, notice, print, showProgress } from "../output.js";
import { type GlobalOptions, loadProject } from "../session.js";

interface Options extends GlobalOptions {
  from?: string;
  to: string;
  queues?: string[];
}

function addEnds(command: Command): Command {
  return command
    .option("--from <url>", "the source (default: the store of --store, the environment or the configuration)")
    .requiredOption("--to <url>", "the target");
}

async function endsOf(options: Options): Promise<Ends> {
  const project = await loadProject({ ...options, store: options.from ?? options.store });
  const { migrate, timeout, wakeups, logger } = project.config;
  return { from: await project.store(), to: options.to, migrate, timeout, wakeups, logger };
}

export function addRelay(program: Command): void {
  const command = addEnds(program.command("relay").description("keep moving committed jobs to another store"));
  command.option("--queues <names>", "names or patterns (default: every queue)", commaList).action(async () => {
    const options: Options = command.optsWithGlobals();
    const stopped = Promise.race(["SIGINT", "SIGTERM"].map((signal) => once(process, signal)));
    const running = await relay({ ...(await endsOf(options)), queues: options.queues });
    notice("Relaying.");
    await stopped;
    await running.stop();
    print(options, { jobs: running.moved }, () => `Moved ${countOf(running.moved)}.`);
  });
}

export function addMove(program: Command): void {
  const description = "move every job, queue, schedule, subscription and tenant to another store";
  const command = addEnds(program.command("move").description(description)).action(async () => {
    const options: Options = command.optsWithGlobals();
    const onProgress = (jobs: number): void => showProgress(countOf(jobs));
    const report = await move({ ...(await endsOf(options)), onProgress }).finally(() => showProgress(""));
    const nouns = ["job", "queue", "schedule", "subscription", "tenant"] as const;
    print(options, report, () => `Moved ${nouns.map((noun) => countOf(report[`${noun}s`], noun)).join(", ")}.`);
    if (report.left === 0) return;
    const message = `The source still has ${countOf(report.left)}, which a consumer holds or a producer has just added. Stop them, and run this again.`;
    throw new AftercommitError("STORE_BUSY", message);
  });
}
