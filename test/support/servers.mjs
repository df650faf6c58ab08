// Starts the servers that one project's tests share.
import { INSTALL_PGBOUNCER, startPgBouncer } from "./pgbouncer-server.mjs";
import { startPostgres } from "./postgres-server.mjs";
import { findProgram } from "./programs.mjs";

export default async function setup(project) {
  const pooler = findProgram("pgbouncer");
  const servers = {};
  if (project.name === "pgbouncer" && !pooler) {
    console.warn(`PgBouncer is missing, so its tests cannot run. Install it with: ${INSTALL_PGBOUNCER}`);
  } else if (project.name !== "sqlite") {
    servers.postgres = await startPostgres({ max_connections: 300 });
    if (project.name === "pgbouncer") servers.pgbouncer = await startPgBouncer(pooler, servers.postgres.port);
  }
  project.provide("urls", { postgres: servers.postgres?.url, pgbouncer: servers.pgbouncer?.url });
  return () => Promise.all(Object.values(servers).map((server) => server.destroy()));
}
