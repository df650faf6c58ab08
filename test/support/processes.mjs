import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/**
 * Runs `main({ client, defineQueue, load, send, ...args })` in a process of its own. The function is sent as
 * text, so it can use nothing from around it. `load` imports a module. `before` runs first, and `options` go to `connect`.
 */
export function startProcess(store, main, args = {}, { before = () => {}, options = {}, env } = {}) {
  const program = `
    (${before})(${JSON.stringify(args)});
    const { connect, defineQueue } = await import("aftercommit");
    process.on("disconnect", () => process.exit());
    const client = await connect(${JSON.stringify(store.url)}, ${JSON.stringify(options)});
    await (${main})({ client, defineQueue, load: (name) => import(name), send: (message) => process.send(message), ...${JSON.stringify(args)} });`;
  const child = spawn(process.execPath, ["--input-type=module", "-e", program], {
    cwd: ROOT,
    env: { ...process.env, ...env },
    stdio: ["ignore", "inherit", "pipe", "ipc"],
  });
  const handle = {
    pid: child.pid,
    messages: [],
    stderr: "",
    exited: once(child, "close"),
    signal: (name) => child.kill(name),
    send: (message) => child.send(message),
    async kill() {
      child.kill("SIGKILL");
      await handle.exited;
    },
    /** Resolves to the first `count` messages. */
    async received(count = 1) {
      const ended = handle.exited.then(() => "ended");
      while (handle.messages.length < count) {
        if ((await Promise.race([once(child, "message"), ended])) !== "ended") continue;
        if (handle.messages.length < count) throw new Error(`The process ended early:\n${handle.stderr}`);
      }
      return handle.messages.slice(0, count);
    },
  };
  child.on("message", (message) => handle.messages.push(message));
  child.stderr.on("data", (text) => {
    handle.stderr += text;
  });
  store.onClose(handle.kill);
  return handle;
}
