import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import type { Command } from "commander";
import type { Client } from "../../client/client.js";
import { checkSubscriptions } from "../../config/contracts.js";
import type { Project } from "../../config/project.js";
import type { ServerConfig } from "../../config/types.js";
import { AftercommitError, messageOf } from "../../model/errors.js";
import type { Duration } from "../../model/time.js";
import type { ServeOptions } from "../../server/serve.js";
import type { Store } from "../../store/store.js";
import { commaList, duration, integer, maxPayloadOption, misuse, pairsOption } from "../flags.js";
import { notice, print } from "../output.js";
import { type GlobalOptions, loadProject } from "../session.js";

interface Options
  extends GlobalOptions,
    Pick<
      ServeOptions,
      "port" | "host" | "hosts" | "bridgeHosts" | "basePath" | "maxBodyBytes" | "maxPolls" | "maxConnections"
    > {
  namespace?: Record<string, string>;
  stompPort?: number;
  amqpPort?: number;
  awsPort?: number;
  awsAnyKey?: boolean;
  awsUrl?: string;
  webhookHosts?: string[];
  tlsCert?: string;
  tlsKey?: string;
  grace?: Duration;
}

const LABELS = {
  url: "Serving on",
  awsUrl: "SQS and SNS on",
  stompUrl: "STOMP on",
  amqpUrl: "AMQP on",
  signInUrl: "Sign in:",
};

export function addServe(program: Command): void {
  const command = program
    .command("serve")
    .description("serve the REST API, discovery and the console")
    .option("--port <n>", "default: 7420. With 0 it takes a free one", integer)
    .option("--host <address>", "the address to listen on (default: 127.0.0.1)")
    .option("--hosts <names>", "the names by which it is reached, beside localhost and addresses", commaList)
    .option("--base-path <path>", "such as /queues, behind a proxy")
    .addOption(pairsOption("--namespace <name=url>", "another store. It can be repeated"))
    .option("--stomp-port <n>", "also speak STOMP, on this port", integer)
    .option("--amqp-port <n>", "also speak AMQP 1.0, on this port", integer)
    .option("--aws-port <n>", "also speak SQS and SNS, on this port", integer)
    .option("--aws-any-key", "for development, on loopback only: accept every AWS key unchecked")
    .option("--aws-url <url>", "where webhooks' receivers reach that port")
    .option("--webhook-hosts <names>", "the hosts that SNS may deliver to (default: none)", commaList)
    .option("--bridge-hosts <names>", "the brokers that a route from REST may name (default: none)", commaList)
    .option("--tls-cert <file>")
    .option("--tls-key <file>")
    .option("--max-body-bytes <n>", "default: 8 MiB", integer)
    .option("--max-polls <n>", "how many requests may wait for a job at once (default: 1000)", integer)
    .option("--max-connections <n>", "of STOMP and AMQP together (default: 10000)", integer)
    .option("--grace <duration>", "how long requests may go on after SIGINT or SIGTERM (default: 10s)", duration)
    .addOption(maxPayloadOption());
  command.action(async () => {
    const options = command.optsWithGlobals<Options>();
    const project = await loadProject(options, { grace: options.grace });
    const grace = await project.grace();
    const { serve } = await import("../../server/serve.js");
    const settings = await settingsOf(project, options);
    await checkSubscriptions(project);
    const opened: Client[] = [];
    const open = async (store?: string | Store): Promise<Client> => {
      opened.push(await project.connect(store));
      return opened.at(-1)!;
    };
    try {
      const client = await open();
      const namespaces: Record<string, Client> = {};
      const flagged = options.namespace ?? {};
      // A flag's path starts at the working folder, and the file's at its own.
      for (const [name, store] of Object.entries({ ...project.config.server?.namespaces, ...flagged }))
        namespaces[name] = await open(Object.hasOwn(flagged, name) ? store : await project.storeNamed(name, store));
      // Requests are checked against what is stored, so the project's contracts are stored first.
      for (const one of opened)
        for (const definition of settings.discovery?.contracts ?? []) await one.declare(definition);
      // Without its subscriptions, what is published here would be dropped.
      for (const { topic, queue, ...terms } of project.config.subscriptions ?? [])
        await client.subscribe(topic, queue, terms);
      const signal = new Promise((stop) => process.on("SIGINT", stop).on("SIGTERM", stop));
      const { close, ...urls } = await serve(client, { ...settings, namespaces });
      const lines = Object.entries(LABELS).flatMap(([key, label]) => {
        const url = urls[key as keyof typeof LABELS];
        return url ? [`${label} ${url}`] : [];
      });
      print(options, urls, () => lines.join("\n"));
      await signal;
      notice("Stopping.");
      await close({ grace });
    } finally {
      await Promise.all(opened.map((client) => client.close()));
    }
  });
}

async function settingsOf(project: Project, options: Options): Promise<ServeOptions> {
  const { loadDiscovery } = await import("../../generate/discovery.js");
  const { tls, authenticate, namespaces: _, ...configured } = project.config.server ?? {};
  const { port, host, hosts, basePath, maxBodyBytes, maxPolls, maxConnections, tlsCert, tlsKey, stompPort } = options;
  const flags = Object.entries({
    port,
    host,
    hosts,
    bridgeHosts: options.bridgeHosts,
    basePath,
    maxBodyBytes,
    maxPolls,
    maxConnections,
    stomp: stompPort === undefined ? undefined : { ...configured.stomp, port: stompPort },
    amqp: options.amqpPort === undefined ? undefined : { ...configured.amqp, port: options.amqpPort },
    token: process.env.AFTERCOMMIT_TOKEN || undefined,
  });
  if ((tlsCert === undefined) !== (tlsKey === undefined)) throw misuse("Give --tls-cert and --tls-key together.");
  const files = tlsCert === undefined ? tls : { ...tls, cert: resolve(tlsCert), key: resolve(tlsKey!) };
  const read = (name: "cert" | "key" | "ca"): Buffer => readPem(name, resolve(project.folder, files![name]!));
  return {
    ...configured,
    ...Object.fromEntries(flags.filter(([, value]) => value !== undefined)),
    tls: files && {
      cert: read("cert"),
      key: read("key"),
      ...(files.ca !== undefined && { ca: read("ca"), requestCert: true }),
    },
    authenticate: (await project.load(["server", "authenticate"], authenticate)) as ServeOptions["authenticate"],
    aws: awsOf(configured.aws, options),
    routes: await routesOf(project, options),
    discovery: await loadDiscovery(project),
    logger: project.config.logger,
  };
}

/** They are checked here too, so that an error names its place in the file. */
async function routesOf(project: Project, { namespace }: Options): Promise<ServeOptions["routes"]> {
  const { routes = {}, server } = project.config;
  const { toDefinition } = await import("../../routing/definition.js");
  const namespaces = Object.keys({ ...server?.namespaces, ...namespace });
  for (const [name, route] of Object.entries(routes))
    await project.at(["routes", name], () => toDefinition(name, route, namespaces));
  return routes;
}

function awsOf(
  configured: ServerConfig["aws"],
  { awsPort, awsAnyKey, awsUrl, webhookHosts }: Options,
): ServeOptions["aws"] {
  const port = awsPort ?? configured?.port;
  if (port === undefined) {
    if (awsAnyKey || awsUrl || webhookHosts) throw misuse("The flags for SQS and SNS need --aws-port.");
    if (configured) notice("SQS and SNS are off, since neither server.aws nor --aws-port gives a port.");
    return undefined;
  }
  const webhooks = { ...configured?.webhooks, ...(webhookHosts && { hosts: webhookHosts }) };
  const keys = process.env.AFTERCOMMIT_AWS_KEYS || configured?.keys;
  return { port, keys, anyKey: awsAnyKey, url: awsUrl ?? configured?.url, webhooks };
}

function readPem(name: string, file: string): Buffer {
  try {
    const pem = readFileSync(file);
    if (!pem.includes(name === "key" ? "PRIVATE KEY-----" : "CERTIFICATE-----"))
      throw new Error(`it holds no ${name === "key" ? "private key" : "certificate"} in PEM`);
    return pem;
  } catch (cause) {
    throw new AftercommitError("INVALID_FILE", `The ${name} for TLS, ${file}, cannot be used: ${messageOf(cause)}.`, {
      cause,
    });
  }
}
