import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";

/** The path of a system program, if it is installed. Servers often lie outside a user's PATH. */
export function findProgram(name) {
  const folders = [...process.env.PATH.split(delimiter), "/usr/sbin", "/usr/local/sbin"];
  return folders.map((folder) => join(folder, name)).find(existsSync);
}

/** Skips the test, or fails it where AFTERCOMMIT_NO_SKIP is set. */
export function missing(skip, name, installCommand) {
  const reason = `${name} is not installed. Install it with: ${installCommand}`;
  if (process.env.AFTERCOMMIT_NO_SKIP) throw new Error(reason);
  skip(reason);
}
