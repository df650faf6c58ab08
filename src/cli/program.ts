import { createRequire } from "node:module";
import { Command } from "commander";
import { addAdd } from "./commands/add.js";
import { addContracts } from "./commands/contracts.js";
import { addCron } from "./commands/cron.js";
import { addDoctor } from "./commands/doctor.js";
import { addEnqueue } from "./commands/enqueue.js";
import { addKeys, addLimit, addPause, addResume } from "./commands/flow.js";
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
import { addWhy } from "./commands/why.js";
import { addWork } from "./commands/work.js";

const COMMANDS = [
  [addInit, addAdd, addGenerate, addContracts],
  [addEnqueue, addPublish, addWork, addServe, addStats, addJobs, addWhy, addKeys],
  [addRetry, addSkip, addCancel, addPurge, addPause, addResume, addLimit],
  [addSchedules, addSubscriptions, addCron, addTenants, addHistory, addRelay, addMove, addMigrate, addDoctor],
];

export function createProgram(): Command {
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
  for (const add of COMMANDS.flat()) add(program);
  return program;
}
