#!/usr/bin/env node
import { CommanderError } from "commander";
import { AftercommitError } from "../model/errors.js";
import { redact } from "../model/redact.js";
import { misuse } from "./flags.js";
import { flushOutput, printable } from "./output.js";
import { createProgram } from "./program.js";

const program = createProgram();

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
