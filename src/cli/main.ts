#!/usr/bin/env node
import { createRequire } from "node:module";
import { Command, CommanderError } from "commander";
import { AftercommitError } from "../model/errors.js";
import { redact } from "../model/redact.js";
import { addAdd } from "./commands/add.js";
import { addContracts } from "./commands/contracts.js";
import { addCron } from "./commands/cron.js";
import { addDoctor } from "./commands/doctor.js";
import { addEnqueue } from "./commands/enqueue.js";
import { addLimit, addPause, addResume } from "./commands/flow.js";
import { addGenerate } from "./commands/generate.js";
import { addHistory } from "./commands/history.js";
import { addInit } from "./commands/init.js";
import { addJobs } from "./commands/jobs.js";
import { addMigrate } from "./commands/migrate.js";
import { addCancel, addPurge, addRetry, addSkip } from "./commands/modify.js";
import { addMove, addRelay } from "./commands/relay.js";
import { addSchedules } from "./commands/schedules.js";
import { addServe } from "./commands/serve.js";
import { addStats } from "./commands/stats.js";
import { addTenants } from "./commands/tenants.js";
import { addPublish, addSubscriptions } from "./commands/topics.js";
import { addKeys, addWhy } from "./commands/why.js";
import { addWork } from "./commands/work.js";
import { misuse } from "./flags.js";
import { flushOutput, printable } from "./output.js";

const { version, description } = createRequire(import.meta.url)("../../package.json");

const program = new Command("aftercommit")
  .description(description)
  .version(version)
  .option("--store <url>", "the database (default: AFTERCOMMIT_STORE, the configuration's, or sqlite:aftercommit.db)")
  .option("--config <file>", "default: AFTERCOMMIT_CONFIG, or aftercommit.config.* in this folder")
  .option("--profile <name>", "lay aftercommit.config.NAME.* over it (default: AFTERCOMMIT_PROFILE)")
  .option("--json", "print data as JSON")
  .configureHelp({ showGlobalOptions: true })
  .configureOutput({ outputError: () => {} })
  .exitOverride();

const COMMANDS = [
  [addInit, addAdd, addGenerate, addContracts],
  [addEnqueue, addPublish, addWork, addServe, addStats, addJobs, addWhy, addKeys],
  [addRetry, addSkip, addCancel, addPurge, addPause, addResume, addLimit],
  [addSchedules, addSubscriptions, addCron, addTenants, addHistory, addRelay, addMove, addMigrate, addDoctor],
];
for (const add of COMMANDS.flat()) add(program);

// A reader such as `head` may close the pipe early.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
});

try {
  await program.parseAsync();
} catch (error) {
  process.exitCode = report(error);
}
// A worker module may have left sockets or timers of its own open.
await flushOutput();
process.exit();

function report(error: unknown): number {
  if (error instanceof CommanderError) {
    // Help and the version have been printed already.
    if (/^commander\.(help|version)/.test(error.code)) return error.exitCode === 0 ? 0 : 2;
    printError(misuse(error.message.replace(/^error: /, "").replaceAll("\n", " ")));
    return 2;
  }
  if (error instanceof AftercommitError) printError(error);
  else console.error(error);
  return 1;
}

// A store's URL may have been typed in the place of any argument.
function printError({ code, message: raw, field }: AftercommitError): void {
  const message = process.argv.reduce((text, argument) => text.replaceAll(argument, () => redact(argument)), raw);
  const asJson = JSON.stringify({ error: { code, message, field } });
  console.error(program.opts().json ? asJson : `error: ${printable(message)} (${code})`);
}
