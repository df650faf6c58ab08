import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { daemonFolder, startDaemon } from "./daemon.mjs";
import { freePort } from "./ports.mjs";

export const INSTALL_PGBOUNCER = "apt-get install pgbouncer (or brew install pgbouncer)";

/** A pooler in transaction mode, which wipes each session's state after every transaction. */
export async function startPgBouncer(program, postgresPort) {
  const folder = daemonFolder("pgbouncer");
  const port = await freePort();
  const settings = `
[databases]
* = host=127.0.0.1 port=${postgresPort} user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
server_round_robin = 1
server_reset_query_always = 1
default_pool_size = 60
max_client_conn = 500
log_connections = 0
log_disconnections = 0
`;
  writeFileSync(join(folder, "pgbouncer.ini"), settings);
  const stop = await startDaemon(program, ["pgbouncer.ini"], {
    cwd: folder,
    ready: /process up/,
    stopSignal: "SIGKILL",
  });
  return {
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    async destroy() {
      await stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
