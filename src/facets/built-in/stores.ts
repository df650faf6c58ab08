import { BASE_NAME, isDataFile } from "../../config/files.js";
import type { Facet, FacetProject } from "../facet.js";
import { addDependency, findConfig } from "./project.js";

export interface Server {
  title: string;
  /** The variable that holds its URL. */
  variable: string;
  port: number;
  image: string;
  /** Where the image keeps its data. */
  data: string;
  driver?: string;
  url(address: string, database: string | undefined): string;
  /** For Compose. The password is for a developer's machine, where the port is open to that machine alone. */
  service(database: string | undefined): object;
  probe: string[];
}

/** Where a project has several, the first is its store. */
const SERVERS: Record<string, Server> = {
  postgres: {
    title: "PostgreSQL",
    variable: "POSTGRES_URL",
    port: 5432,
    image: "postgres:17",
    data: "/var/lib/postgresql/data",
    url: (address, database) => `postgres://app:app@${address}/${database}`,
    service: (database) => ({ environment: { POSTGRES_USER: "app", POSTGRES_PASSWORD: "app", POSTGRES_DB: database } }),
    probe: ["pg_isready", "-h", "127.0.0.1", "-U", "app"],
  },
  mysql: {
    title: "MySQL",
    variable: "MYSQL_URL",
    port: 3306,
    image: "mysql:8.0",
    data: "/var/lib/mysql",
    driver: "mysql2",
    url: (address, database) => `mysql://app:app@${address}/${database}`,
    service: (database) => ({
      command: ["--log-bin-trust-function-creators=1"],
      environment: {
        MYSQL_USER: "app",
        MYSQL_PASSWORD: "app",
        MYSQL_DATABASE: database,
        MYSQL_RANDOM_ROOT_PASSWORD: "yes",
      },
    }),
    probe: ["mysqladmin", "ping", "-h", "127.0.0.1"],
  },
  redis: {
    title: "Redis",
    variable: "REDIS_URL",
    port: 6379,
    image: "redis:7",
    data: "/data",
    driver: "ioredis",
    url: (address) => `redis://${address}`,
    service: () => ({
      command: ["redis-server", "--appendonly", "yes", "--appendfsync", "always", "--maxmemory-policy", "noeviction"],
    }),
    probe: ["redis-cli", "ping"],
  },
};

export function serversOf({ facets }: FacetProject): [name: string, Server][] {
  return Object.entries(SERVERS).filter(([name]) => facets.has(name));
}

/** A profile leaves the configuration as it is, which may be a script. */
function storeFacet(name: string, server: Server): Facet {
  const { title, variable, driver } = server;
  return {
    description: `The profile "${name}", whose store is ${title}.`,
    requires: ["base"],
    options: {
      port: {
        description: "on this machine",
        default: String(server.port),
        pattern: /^([1-9]\d{0,3}|[1-5]\d{4}|6[0-4]\d{3}|65[0-4]\d\d|655[0-2]\d|6553[0-5])$/,
      },
      ...(name !== "redis" && { database: { description: "its name", default: "app", pattern: /^\w+$/ } }),
      image: { description: "for Compose", default: server.image, pattern: /^[\w./:@-]+$/ },
    },
    add(project) {
      const { port, database } = project.options;
      const stem = `${BASE_NAME}.${name}`;
      const file = findConfig(project, stem) ?? `${stem}.yaml`;
      if (isDataFile(file))
        project.merge(file, { store: `\${${variable}:-${server.url(`127.0.0.1:${port}`, database)}}` });
      if (driver) addDependency(project, driver);
      project.note(
        `Use ${title} with --profile ${name}, or AFTERCOMMIT_PROFILE=${name}. ${variable} names another server.`,
      );
    },
  };
}

export const STORE_FACETS = Object.fromEntries(
  Object.entries(SERVERS).map(([name, server]) => [name, storeFacet(name, server)]),
);
