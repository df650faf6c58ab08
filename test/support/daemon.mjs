import { spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const NOBODY = 65534;

// Each running server has a listener for the exit.
process.setMaxListeners(30);

/** PostgreSQL, PgBouncer and MySQL refuse to run as root. */
export const runAs = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : {};

export function daemonFolder(name) {
  const folder = mkdtempSync(join(tmpdir(), `aftercommit-${name}-`));
  if (runAs.uid) chownSync(folder, runAs.uid, runAs.gid);
  return folder;
}

/** Starts a server, and resolves to its `stop` once its log matches `ready`. */
export async function startDaemon(program, args, { cwd, ready, stopSignal }) {
  const child = spawn(program, args, { ...runAs, cwd, stdio: ["ignore", "pipe", "pipe"] });
  const exited = once(child, "exit");
  const kill = () => child.kill(stopSignal);
  process.once("exit", kill);
  await new Promise((resolve, reject) => {
    let log = "";
    const read = (text) => {
      log = (log + text).slice(-4000);
      if (ready.test(log)) resolve();
    };
    for (const output of [child.stdout, child.stderr]) output.on("data", read);
    exited.then(() => reject(new Error(`${program} ended early:\n${log}`)), reject);
  });
  return async () => {
    process.off("exit", kill);
    kill();
    await exited;
  };
}
