import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { test as base } from "./test.mjs";

const MAIN = resolve("dist/cli/main.js");

/** `cli(...args)` runs the command line in the test's folder and on its store. A last object holds options. */
export const test = base.extend({
  cli: async ({ store, folder }, use) => {
    const start = (...args) => {
      const { input = "", env } = typeof args.at(-1) === "object" ? args.pop() : {};
      const child = spawn(process.execPath, [MAIN, ...args], {
        cwd: folder,
        env: { ...process.env, AFTERCOMMIT_STORE: store.url, ...env },
      });
      store.onClose(() => child.kill("SIGKILL"));
      child.stdin.on("error", () => {}).end(input);
      const output = { stdout: "", stderr: "" };
      for (const name of Object.keys(output)) {
        child[name].setEncoding("utf8").on("data", (text) => {
          output[name] += text;
        });
      }
      const ended = once(child, "close").then(([status]) => ({ status, ...output }));
      return Object.assign(ended, { child, output });
    };
    start.json = async (...args) => {
      const { status, stdout, stderr } = await start("--json", ...args);
      if (status !== 0) throw new Error(`It ended with ${status}: ${stderr}`);
      return JSON.parse(stdout);
    };
    start.write = (name, content) => writeFileSync(join(folder, name), content) ?? name;
    await use(start);
  },
});
