import type { BatchOptions, Client } from "../client/client.js";
import type { ConnectOptions } from "../client/connect.js";
import type { Definition } from "../client/contracts.js";
import type { ScheduleOptions } from "../client/new-schedule.js";
import type { Plugin } from "../client/plugins.js";
import type { SubscribeOptions } from "../client/subscriptions.js";
import type { DiscoveryOptions } from "../generate/ord-options.js";
import type { QueueArgument, QueueOptions } from "../model/queue.js";
import type { Duration } from "../model/time.js";
import type { TopicArgument } from "../model/topic.js";
import type { ServeOptions } from "../server/serve.js";
import type { Store } from "../store/store.js";

/** A path from the file, or a package. "#name" after it chooses an export other than the default. */
type Module = string;

export interface QueueConfig extends Omit<QueueOptions, "schema">, Pick<BatchOptions, "concurrency" | "abortGrace"> {
  /** A file of JSON Schema, a module, or the schema itself. */
  schema?: Module | QueueOptions["schema"];
  /** It gets a job, or with `batch` a batch. */
  handler?: Module | ((work: never) => unknown);
  batch?: Pick<BatchOptions, "size" | "groupBy" | "bucket" | "runs">;
}

export interface PageConfig {
  /** Markdown for the top of the page. */
  intro?: string;
  frontMatter?: Record<string, unknown>;
  /** The schema's descriptions are Markdown that you trust. Default false. */
  markdown?: boolean;
}

export interface SchemaConfig extends PageConfig {
  file: string;
  /** Of the files that are written. Default: the file's own, without ".schema" and its ending. */
  name?: string;
  /** Files whose definitions are merged into this schema. */
  extensions?: readonly string[];
}

export interface ModelConfig {
  /** "database", or a file of CSN. */
  from: string;
  /** Only these tables. A * stands for any text. */
  tables?: readonly string[];
  /** By table or entity. */
  names?: Record<string, { singular?: string; plural?: string }>;
}

export interface GenerateConfig extends PageConfig {
  /** Default "generated". */
  out?: string;
  schemas?: readonly (string | SchemaConfig)[];
  /** Default: the name and the version in package.json. */
  asyncapi?: { title?: string; version?: string };
  model?: ModelConfig;
  /** Also write the files of Open Resource Discovery. */
  ord?: boolean;
}

export interface ServerConfig
  extends Omit<
    ServeOptions,
    "aws" | "tls" | "namespaces" | "authenticate" | "caches" | "discovery" | "logger" | "routes"
  > {
  /** Without a port, it waits for `--aws-port`. Only `--aws-any-key` accepts every key. */
  aws?: Partial<Omit<NonNullable<ServeOptions["aws"]>, "anyKey">>;
  /** Files of PEM. With `ca`, callers need a certificate that it has signed. */
  tls?: { cert: string; key: string; ca?: string };
  /** More stores, by name. */
  namespaces?: Record<string, string | Store>;
  authenticate?: Module | ServeOptions["authenticate"];
}

export interface DiscoveryConfig extends Omit<DiscoveryOptions, "custom" | "contracts"> {
  /** A file, or the content itself. */
  custom?: string | DiscoveryOptions["custom"];
}

export interface Config extends Omit<ConnectOptions, "plugins" | "clock"> {
  /** A relative SQLite path starts at the file. Default "sqlite:aftercommit.db". */
  store?: string | Store;
  /** How long running jobs may go on after SIGINT or SIGTERM. */
  grace?: Duration;
  /** A module exports a plugin, or a function that makes one from `options`. */
  plugins?: readonly (Module | { module: Module; options?: unknown } | Plugin)[];
  /** Each exports a function that gets the client, for whatever this file cannot declare. */
  modules?: readonly (Module | ((client: Client) => unknown))[];
  queues?: Record<string, QueueConfig>;
  topics?: Record<string, Pick<QueueConfig, "schema" | "description" | "annotations">>;
  /** Definitions of queues and topics, or modules that export some. */
  contracts?: readonly (Module | Definition)[];
  generate?: GenerateConfig;
  server?: ServerConfig;
  discovery?: DiscoveryConfig;
  /** `serve` stores them. */
  routes?: ServeOptions["routes"];
  schedules?: Record<string, ScheduleOptions>;
  subscriptions?: readonly ({ topic: TopicArgument; queue: QueueArgument } & SubscribeOptions)[];
}

/** It only gives a configuration its type. */
export function defineConfig(config: Config): Config {
  return config;
}
