import type { Command } from "commander";
import { AftercommitError } from "../../model/errors.js";
import { examine } from "../../store/examine.js";
import type { Finding } from "../../store/store.js";
import { print, table } from "../output.js";
import { type GlobalOptions, withBackend } from "../session.js";

export function addDoctor(program: Command): void {
  const command = program.command("doctor").description("check the store, and say what is wrong");
  command.action(async () => {
    const options = command.optsWithGlobals<GlobalOptions>();
    const findings = await withBackend(options, examine).catch(asFindings);
    const ok = findings.every((finding) => finding.status !== "error");
    print(options, { ok, findings }, () =>
      table(findings.map(({ status, check, message }) => [status, check, message])),
    );
    if (!ok) process.exitCode = 1;
  });
}

function asFindings(error: unknown): Finding[] {
  if (!(error instanceof AftercommitError)) throw error;
  return [
    {
      check: error.code === "INVALID_CONFIG" ? "configuration" : "connection",
      status: "error",
      message: error.message,
    },
  ];
}
