import { rmSync } from "node:fs";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { daemonFolder, startDaemon } from "./daemon.mjs";
import { freePort } from "./ports.mjs";
import { findProgram, missing } from "./programs.mjs";

/** Skips the test where the server is not installed. */
export function needNats(skip) {
  if (!findProgram("nats-server")) missing(skip, "nats-server", "apt-get install nats-server");
}

/** A throwaway server with JetStream on a free loopback port. `settings` are its flags. `stop` kills it. */
export async function startNats(settings = {}) {
  const folder = daemonFolder("nats");
  const port = await freePort();
  const flags = Object.entries({ addr: "127.0.0.1", port, store_dir: folder, ...settings });
  const args = ["--jetstream", ...flags.flatMap(([name, value]) => [`--${name}`, String(value)])];
  const connections = [];
  let stop;
  const server = {
    port,
    url: `nats://127.0.0.1:${port}`,
    async start() {
      const options = { cwd: folder, ready: /Server is ready/, stopSignal: "SIGKILL" };
      stop = await startDaemon(findProgram("nats-server"), args, options);
    },
    stop: () => stop(),
    /** An ordinary client, which `destroy` closes. */
    async connect() {
      const login = { user: settings.user, pass: settings.pass, token: settings.auth };
      const connection = await connect({ servers: server.url, reconnect: false, ...login });
      connections.push(connection);
      const manager = await jetstreamManager(connection);
      return { connection, manager, jetstream: manager.jetstream() };
    },
    async destroy() {
      await Promise.all(connections.map((connection) => connection.close()));
      await stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
  await server.start();
  return server;
}
