import { type Command, Option } from "commander";
import type { Client } from "../../client/client.js";
import { DEFAULT_MAX_BYTES } from "../../model/codec.js";
import { AftercommitError } from "../../model/errors.js";
import type { Transaction } from "../../model/job.js";
import { DEDUP_MODES, type DedupMode, type JobOptions } from "../../model/job-options.js";
import { checkQueueName } from "../../model/names.js";
import type { Queue } from "../../model/queue.js";
import type { Duration } from "../../model/time.js";
import { toNewJob } from "../../store/new-job.js";
import { contractFor, noCheckOption } from "../contract.js";
import { commaList, duration, headerOption, integer, jsonArgument, maxPayloadOption, misuse } from "../flags.js";
import { type Entry, fileError } from "../input/entry.js";
import { FORMATS, type ReadOptions, readEntries } from "../input/read.js";
import { openSource, type Source } from "../input/source.js";
import { countOf, print, showProgress } from "../output.js";
import { type GlobalOptions, loadProject, withClient } from "../session.js";

interface Options
  extends GlobalOptions,
    Omit<JobOptions, "headers" | "dedup">,
    Omit<ReadOptions, "schema" | "maxLength"> {
  file?: string;
  check: boolean;
  dedupKey?: string;
  dedupMode?: DedupMode;
  dedupWindow?: Duration;
  header?: Record<string, string>;
}

const CHUNK_JOBS = 2000;
const CHUNK_LENGTH = 4 * 1024 * 1024;

export function addEnqueue(program: Command): void {
  const command = program
    .command("enqueue")
    .description("add one job, or one for each record of a file")
    .argument("<queue>")
    .argument("[json]", "the payload")
    .option("--delay <duration>", "wait this long, such as 30s or 2h", duration)
    .option("--run-at <time>", "wait until then, such as 2030-01-31T09:00:00Z")
    .option("--expires-in <duration>", "do not start later than this", duration)
    .option("--priority <n>", "higher runs first (default: 0)", integer)
    .option("--tenant <tenant>", "the jobs' tenant")
    .addOption(headerOption())
    .option("--order-key <key>", "jobs that share it run one at a time, in order")
    .option("--cost <n>", "how much of a rate limit it spends (default: 1)", integer)
    .addOption(new Option("--dedup-key <key>", "for one job").conflicts("file"))
    .addOption(new Option("--dedup-mode <mode>", "default: ignore").choices(DEDUP_MODES))
    .option("--dedup-window <duration>", "default: until the job has finished", duration)
    .option("--after <ids>", "wait for these jobs, with commas between", commaList)
    .addOption(new Option("--if-parent-fails <policy>", "default: fail").choices(["fail", "run"]))
    .addOption(maxPayloadOption())
    .addOption(noCheckOption())
    .optionsGroup("Files:")
    .option("--file <path>", "JSON, JSON Lines or CSV; - for standard input")
    .addOption(new Option("--format <format>", "default: by the file's name or start").choices(FORMATS))
    .option("--encoding <name>", "default: UTF-8, UTF-16 or Windows-1252, as the bytes show")
    .option("--delimiter <character>", "between CSV cells (default: detected)")
    .option("--header-line <n>", "the line with the CSV column names (default: detected)", integer)
    .addOption(new Option("--decimal <mark>", "in CSV cells that the schema makes numbers").choices([".", ","]));
  command.action((queue: string, json: string | undefined) => {
    const options = command.optsWithGlobals<Options>();
    const {
      delay,
      runAt,
      expiresIn,
      priority,
      tenant,
      header: headers,
      orderKey,
      cost,
      after,
      ifParentFails,
      file,
    } = options;
    const job = {
      delay,
      runAt,
      expiresIn,
      priority,
      tenant,
      headers,
      orderKey,
      cost,
      after,
      ifParentFails,
      dedup: toDedup(options),
    };
    // A bad flag is reported as such, before any input is read.
    toNewJob(checkQueueName(queue), "null", job);
    if (json !== undefined && file === undefined) return enqueueOne(queue, jsonArgument(json, "payload"), job, options);
    if (json === undefined && file !== undefined) return enqueueFile(queue, file, job, options);
    throw misuse("Give either a payload ('{}' for an empty one) or --file (- for standard input).");
  });
}

function toDedup({ dedupKey: key, dedupMode: mode, dedupWindow: window }: Options): JobOptions["dedup"] {
  if (key !== undefined) return { key, mode, window };
  if ((mode ?? window) !== undefined) throw misuse("--dedup-mode and --dedup-window go with --dedup-key.");
}

async function enqueueOne(name: string, payload: unknown, job: JobOptions, options: Options): Promise<void> {
  const project = await loadProject(options);
  const queueFor = await contractFor<Queue>(project, "queue", name, options);
  const result = await withClient(project, async (client) => client.enqueue(await queueFor(client), payload, job));
  const said = { created: "Enqueued", duplicate: "Enqueued nothing: it is a duplicate of", replaced: "Replaced" };
  print(options, result, () => `${said[result.outcome]} job ${result.id}.`);
}

async function enqueueFile(name: string, path: string, job: JobOptions, options: Options): Promise<void> {
  const project = await loadProject(options);
  const queueFor = await contractFor<Queue>(project, "queue", name, options);
  const source = await openSource(path);
  try {
    const count = await withClient(project, async (client) => {
      const queue = await queueFor(client);
      if (queue.stated.jsonSchema) await client.declare(queue);
      const schema = (await client.queues.get(name))?.schema;
      // Indentation and escapes make a record longer in the file than in the store.
      const maxLength = Math.min(8 * Math.max(client.maxPayloadBytes, DEFAULT_MAX_BYTES), 2 ** 28);
      const entries = await readEntries(source, { ...options, schema, maxLength });
      const enqueueIn = (tx?: Transaction): Promise<number> => enqueueAll({ client, tx, queue, job, source }, entries);
      return client.hasTransactions ? client.transaction(enqueueIn) : enqueueIn();
    });
    print(options, { count }, () => `Enqueued ${countOf(count)}.`);
  } finally {
    await source.close();
  }
}

interface Import {
  client: Client;
  /** Without one, only a single call is all or nothing. */
  tx: Transaction | undefined;
  queue: Queue;
  job: JobOptions;
  source: Source;
}

async function enqueueAll(target: Import, entries: AsyncIterable<Entry>): Promise<number> {
  const chunk: Entry[] = [];
  let count = 0;
  let length = 0;
  try {
    for await (const entry of entries) {
      count++;
      length += entry.length;
      if ((chunk.push(entry) < CHUNK_JOBS && length < CHUNK_LENGTH) || !target.tx) continue;
      await enqueueChunk(target, chunk.splice(0));
      length = 0;
      showProgress(`${countOf(count)}, ${Math.floor(target.source.shareRead * 100)}%`);
    }
    await enqueueChunk(target, chunk);
    return count;
  } finally {
    showProgress("");
  }
}

async function enqueueChunk({ client, tx, queue, job, source }: Import, chunk: Entry[]): Promise<void> {
  const jobs = chunk.map(({ payload }) => ({ ...job, payload }));
  try {
    await client.enqueueMany(queue, jobs, { tx });
  } catch (error) {
    const match = error instanceof AftercommitError && /^jobs\[(\d+)\]: (.*)$/s.exec(error.message);
    if (!match) throw error;
    const problem = match[2]!.replace("maxPayloadBytes", "--max-payload-bytes");
    throw fileError(source.name, chunk[Number(match[1])]!.line, problem, error.code);
  }
}
