import { execSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

/** Runs `commands` in `folder`, unless its node_modules already match its lock file. */
export function installOnce(folder, commands) {
  const wanted = JSON.parse(readFileSync(new URL("package-lock.json", folder), "utf8")).packages;
  const record = new URL("node_modules/.package-lock.json", folder);
  const installed = existsSync(record) ? JSON.parse(readFileSync(record, "utf8")).packages : {};
  const isMissing = ([path, { version, optional }]) => path !== "" && !optional && installed[path]?.version !== version;
  if (!Object.entries(wanted).some(isMissing)) return;
  console.error("Installing dependencies. SQLite may have to be compiled, which takes a few minutes.");
  commands((command, env = {}) =>
    execSync(command, { cwd: folder, stdio: ["ignore", 2, 2], env: { ...process.env, ...env } }),
  );
}
