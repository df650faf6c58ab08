import { basename, dirname, extname, isAbsolute, relative, resolve } from "node:path";
import type { Client } from "../client/client.js";
import { CONNECT_OPTIONS, type ConnectOptions, connect, parseConnectOptions } from "../client/connect.js";
import { checkPlugin, type Plugin } from "../client/plugins.js";
import { AftercommitError, messageOf } from "../model/errors.js";
import { describe, invalidOption, isRecord } from "../model/options.js";
import { parseDuration } from "../model/time.js";
import { toStore } from "../store/open.js";
import type { Store } from "../store/store.js";
import { BASE_NAME, findFile, readLayer } from "./files.js";
import { configError, type Layer, locate, nameOf, type Path } from "./layer.js";
import type { Modules } from "./modules.js";
import { settle } from "./settle.js";
import type { Config } from "./types.js";

export interface ProjectOptions {
  /** Default: AFTERCOMMIT_CONFIG, or `aftercommit.config.*` in the working folder. */
  file?: string | undefined;
  /** Lays `aftercommit.config.PROFILE.*` over the file. Default: AFTERCOMMIT_PROFILE. */
  profile?: string | undefined;
}

const DEFAULT_STORE = "sqlite:aftercommit.db";
/** Each can be set by a variable, such as AFTERCOMMIT_QUEUE_ORDER. */
const FROM_VARIABLES = [
  "store",
  "migrate",
  "timeout",
  "maxPayloadBytes",
  "wakeups",
  "capacity",
  "queueOrder",
  "application",
  "instance",
  "timezone",
  "telemetry",
  "grace",
];

/** The settings of one process, from its flags, its environment and its files. */
export class Project {
  /** Undefined if there is none. */
  readonly file: string | undefined;
  readonly config: Config;
  readonly #layers: Layer[];
  #modules: Modules | undefined;

  private constructor(file: string | undefined, layers: Layer[]) {
    this.file = file;
    this.#layers = layers;
    this.config = settle(layers);
  }

  static async load(options: ProjectOptions, flags: Config = {}): Promise<Project> {
    const { file: given = process.env.AFTERCOMMIT_CONFIG, profile = process.env.AFTERCOMMIT_PROFILE } = options;
    const file = given ? resolve(given) : findFile(resolve(), BASE_NAME);
    const files = [...(file ? [file] : []), ...(profile ? [profileFile(file, profile)] : [])];
    const layers: Layer[] = [];
    for (const one of files) layers.push(await readLayer(one));
    const words = (key: unknown, between: string): string => String(key).replace(/[A-Z]/g, `${between}$&`);
    const variableOf = (key: unknown): string => `AFTERCOMMIT_${words(key, "_").toUpperCase()}`;
    const variables = FROM_VARIABLES.map((key) => [key, process.env[variableOf(key)] || undefined]);
    layers.push(
      { data: verbatim(variables), placeOf: ([key]) => variableOf(key) },
      { data: verbatim(Object.entries(flags)), placeOf: ([key]) => `--${words(key, "-").toLowerCase()}` },
    );
    return new Project(file, layers);
  }

  /** Gives an error of the library's the place of the setting that it is about. */
  async at<Result>(path: Path, check: () => Result): Promise<Awaited<Result>> {
    try {
      return await check();
    } catch (error) {
      const field = error instanceof AftercommitError ? (error.field ?? "") : "";
      const keys = [...field.matchAll(/\[(\d+)\]|\[(".*?")\]|[^.[]+/g)].map(([word, index, quoted]) =>
        index ? Number(index) : (quoted?.slice(1, -1) ?? word),
      );
      const message = messageOf(error).replace(/\s*\n\s*/g, " ");
      const problem = path.length === 0 ? message : `In ${nameOf(path)}: ${message}`;
      throw configError(locate(this.#layers, [...path, ...keys]), problem, nameOf([...path, ...keys]), error);
    }
  }

  /** Where the configuration's paths start. */
  get folder(): string {
    return this.file ? dirname(this.file) : resolve();
  }

  async modules(): Promise<Modules> {
    this.#modules ??= new (await import("./modules.js")).Modules(this.file ?? resolve(BASE_NAME));
    return this.#modules;
  }

  /** The export that a setting names. */
  async load(path: Path, reference: unknown): Promise<unknown> {
    return this.at(path, async () => (await this.modules()).load(reference));
  }

  async store(): Promise<Store> {
    const { store = DEFAULT_STORE } = this.config;
    // The last two layers are the environment and the flags, whose paths start at the working folder.
    const isFromFile = this.file && this.#layers.slice(-2).every(({ data }) => data.store === undefined);
    const source = isFromFile && typeof store === "string" ? fromFolder(dirname(this.file), store) : store;
    return this.at([], () => toStore(source));
  }

  /** The store of one of the server's namespaces. */
  storeNamed(name: string, store: string | Store): Promise<Store> {
    const source = typeof store === "string" ? fromFolder(this.folder, store) : store;
    return this.at(["server", "namespaces", name], () => toStore(source));
  }

  grace(): Promise<number> {
    return this.at([], () => parseDuration(this.config.grace ?? "10s", "grace"));
  }

  /** Default: to the project's own store. */
  async connect(store?: string | Store): Promise<Client> {
    return connect(store ?? (await this.store()), await this.connectOptions());
  }

  async connectOptions(): Promise<ConnectOptions> {
    const plugins: Plugin[] = [];
    for (const [index, entry] of (this.config.plugins ?? []).entries()) {
      const path = ["plugins", index];
      const { module, options } = isRecord(entry) && "module" in entry ? entry : { module: entry, options: undefined };
      const exported = await this.load(path, module);
      plugins.push(await this.at(path, () => toPlugin(exported, options)));
    }
    const given = Object.entries(this.config).filter(([key]) => CONNECT_OPTIONS.includes(key));
    const options = { ...Object.fromEntries(given), plugins };
    await this.at([], () => parseConnectOptions(options));
    return options;
  }
}

async function toPlugin(exported: unknown, options: unknown): Promise<Plugin> {
  if (typeof exported === "function") return checkPlugin(await exported(options), "the plugin");
  if (options !== undefined)
    throw invalidOption("options", "left out, as the module exports a finished plugin", options);
  return checkPlugin(exported, "the plugin");
}

function profileFile(base: string | undefined, profile: string): string {
  const stem = `${base ? basename(base, extname(base)) : BASE_NAME}.${profile}`;
  const found = base && findFile(dirname(base), stem);
  if (found) return found;
  const problem = base
    ? `There is no file ${stem}.* beside ${relative("", base)}.`
    : `There is no ${BASE_NAME} file to lay it over.`;
  throw configError(`The profile ${describe(profile)}`, problem, "profile");
}

/** Only files refer to variables. */
function verbatim(entries: unknown[][]): Record<string, unknown> {
  return Object.fromEntries(
    entries.map(([key, value]) => [key, typeof value === "string" ? value.replaceAll("${", () => "$${") : value]),
  );
}

function fromFolder(folder: string, url: string): string {
  return url.replace(/^sqlite:(?:\/\/)?([^?]+)/i, (whole, path: string) =>
    isAbsolute(path) || path === ":memory:" || folder === resolve() ? whole : `sqlite:${resolve(folder, path)}`,
  );
}
