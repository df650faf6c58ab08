import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { Command } from "commander";
import { deferred } from "../../async/deferred.js";
import { trackChanges } from "../../changes/changes.js";
import type { Client } from "../../client/client.js";
import type { ConnectOptions } from "../../client/connect.js";
import { prepareDeclarations } from "../../config/declarations.js";
import type { Project } from "../../config/project.js";
import type { Duration } from "../../model/time.js";
import { duration, integer, maxPayloadOption, misuse } from "../flags.js";
import { countOf, notice, print } from "../output.js";
import { type GlobalOptions, loadProject, withClient } from "../session.js";
import { untilEmpty } from "../until-empty.js";

interface Options extends GlobalOptions, Pick<ConnectOptions, "capacity" | "queueOrder" | "timezone"> {
  untilEmpty?: boolean;
  grace?: Duration;
}

type Setup = (client: Client) => unknown;

const EXAMPLE = 'export default (client) => { client.work("emails", async (job) => { ... }); };';

export function addWork(program: Command): void {
  const command = program
    .command("work")
    .description("run what the configuration declares, or the workers of one module")
    .argument("[module]", "JavaScript or TypeScript. Its default export gets the client, and calls client.work")
    .option("--until-empty", "exit when no job is running, ready, or due within a minute")
    .option("--grace <duration>", "how long running jobs may go on after SIGINT or SIGTERM (default: 10s)", duration)
    .option("--capacity <n>", "the total load of the handlers that run at once", integer)
    .option("--queue-order <order>", "aging (default) or strict, among queues that share slots")
    .option("--timezone <zone>", "for the schedules that name none (default: UTC)")
    .addOption(maxPayloadOption());
  command.action((path: string | undefined) => work(path, command.optsWithGlobals()));
}

async function work(path: string | undefined, options: Options): Promise<void> {
  const { capacity, queueOrder, timezone } = options;
  const project = await loadProject(options, { capacity, queueOrder, timezone, grace: options.grace });
  const grace = await project.grace();
  if (path === undefined && !project.file) {
    throw misuse('There is no aftercommit.config file in this folder. Run "aftercommit init", or name a module.');
  }
  const setup = path === undefined ? await prepareDeclarations(project) : await loadModule(path, project);
  const run = async (client: Client): Promise<void> => {
    const tally = { done: 0, failed: 0, dead: 0 };
    for (const event of ["done", "failed", "dead"] as const) client.on(event, () => tally[event]++);
    client.on("failed", ({ job, error }) => notice(`Job ${job.id} of ${job.queue} failed: ${error.message}`));
    const interrupted = onSignals(client);
    await followChanges(client, () => setup(client));

    const { presence } = client.engine;
    const { workers } = presence;
    const queues = [...new Set(workers.flatMap((worker) => worker.queues))];
    const tasks = [...queues, ...client.schedules.declared.map((name) => `the schedule ${name}`)];
    if (tasks.length === 0) {
      throw misuse(
        path
          ? `${path} started no worker. Write it like this: ${EXAMPLE}`
          : "The configuration starts no worker. Give a queue a handler.",
      );
    }
    // From this line on, other processes list the workers.
    await presence.flush();
    notice(`Working on ${tasks.join(", ")}.`);
    await Promise.race([interrupted, ...(options.untilEmpty ? [untilEmpty(client, workers)] : [])]);

    const { released, unreleased } = await client.close({ grace });
    const summary = `${countOf(tally.done)} done, ${tally.dead} dead, ${countOf(tally.failed, "attempt")} to be retried`;
    print(options, { ...tally, released, unreleased }, () => `${summary}, ${released.length} handed back.`);
    if (unreleased.length > 0) notice(`Jobs ${unreleased.join(", ")} return when their leases end.`);
  };
  await withClient(project, run);
}

/** Where tables are tracked, a worker names the user in its transactions, and publishes what triggers have noted. */
async function followChanges(client: Client, setup: () => unknown): Promise<void> {
  const isTracking = (await client.engine.backend.readRecords("tracked")).length > 0;
  const changes = isTracking ? await trackChanges(client) : undefined;
  await setup();
  await changes?.flush();
}

async function loadModule(path: string, project: Project): Promise<Setup> {
  if (!existsSync(path)) throw misuse(`There is no module at ${path}, seen from ${process.cwd()}.`);
  const setup = await (await project.modules()).defaultOf(resolve(path));
  if (typeof setup === "function") return setup as Setup;
  throw misuse(`${path} must have a function as its default export, like this: ${EXAMPLE}`);
}

/** Resolves at the first signal. The second one ends the grace. */
function onSignals(client: Client): Promise<void> {
  const first = deferred();
  let count = 0;
  const onSignal = (): void => {
    if (++count > 1) return void client.close({ grace: 0 });
    notice("Stopping. Signal again to abort the running jobs now.");
    first.resolve();
  };
  process.on("SIGINT", onSignal).on("SIGTERM", onSignal);
  return first.promise;
}
