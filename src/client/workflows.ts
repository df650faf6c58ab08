import { andThen, inTurn } from "../async/eventually.js";
import type { Engine } from "../engine/engine.js";
import { destinationOf } from "../engine/intake.js";
import { formatPath } from "../model/codec.js";
import { copyOf } from "../model/copy.js";
import { AftercommitError } from "../model/errors.js";
import type { EnqueueResult, TransactionLike } from "../model/job.js";
import { JOB_OPTIONS, type JobOptions, suggestJobOption } from "../model/job-options.js";
import { checkOptions, describe, invalidOption, isPlainObject, suggest } from "../model/options.js";
import type { QueueArgument } from "../model/queue.js";
import { type BulkJob, checkEntries, naming, type Producer } from "./producer.js";

export interface WorkflowJob<Payload = unknown> extends Omit<JobOptions, "after"> {
  queue: QueueArgument<Payload, unknown>;
  payload: NoInfer<Payload>;
  /** The names of other jobs of the workflow. */
  after?: readonly string[];
}

export interface EnqueueBatchOptions<Payload = unknown> {
  /** It runs once every job has ended. `ifParentFails` is "run" by default. */
  completion: Omit<WorkflowJob<Payload>, "after" | "dedup">;
  tx?: TransactionLike;
}

export interface EnqueuedBatch {
  /** The id of the completion job, which stands for the batch. */
  id: string;
  jobs: EnqueueResult[];
}

const FIELDS = ["queue", "payload", ...JOB_OPTIONS];
const COMPLETION_FIELDS = FIELDS.filter((field) => field !== "after" && field !== "dedup");

export async function enqueueWorkflow(
  { intake }: Engine,
  producer: Producer,
  workflow: Record<string, WorkflowJob>,
  options: { tx?: TransactionLike },
): Promise<Record<string, EnqueueResult>> {
  checkOptions(options, ["tx"], "enqueueWorkflow");
  if (!isPlainObject(workflow))
    throw invalidOption("jobs", "an object such as { first: { queue, payload } }", workflow);
  const { tx } = options;
  const names = parentsFirst(workflow);
  const places = new Map(names.map((name, place) => [name, place]));
  const jobs = names.map((name) => keep(workflow[name]!));
  const prepare = (name: string, place: number) => {
    const { after = [], ...job } = jobs[place]!;
    const earlier = after.map((parent) => places.get(parent)! - place);
    return naming(
      () => pathOf(name),
      () => intake.prepare(destinationOf(job.queue, tx), job.payload, job, earlier),
    );
  };
  const results = await producer.send({
    destination: "workflow",
    count: names.length,
    tx,
    prepare: () => inTurn(names, prepare),
  });
  return Object.fromEntries(Object.keys(workflow).map((name) => [name, results[places.get(name)!]!]));
}

export async function enqueueBatch(
  { intake }: Engine,
  producer: Producer,
  queue: QueueArgument,
  entries: readonly BulkJob[],
  options: EnqueueBatchOptions,
): Promise<EnqueuedBatch> {
  checkOptions(options, ["completion", "tx"], "enqueueBatch");
  checkEntries(entries, "enqueueBatch");
  const { completion, tx } = options;
  checkOptions(completion, COMPLETION_FIELDS, "completion", suggestJobOption);
  const to = destinationOf(queue, tx);
  const last = { ...keep(completion), ifParentFails: completion.ifParentFails ?? "run" };
  const earlier = entries.map((_, index) => index - entries.length);
  const prepareLast = () => intake.prepare(destinationOf(last.queue, tx), last.payload, last, earlier);
  const prepare = () =>
    andThen(producer.prepareAll(to, entries), (jobs) =>
      andThen(
        naming(() => "completion", prepareLast),
        (job) => [...jobs, job],
      ),
    );
  const jobs = await producer.send({ destination: to.queue, count: entries.length + 1, tx, prepare });
  return { id: jobs.pop()!.id, jobs };
}

/** A schema or a plugin may make it wait for the jobs before it. */
function keep<Job extends { queue: unknown }>({ queue, ...rest }: Job): Job {
  return { queue, ...copyOf(rest) } as Job;
}

const pathOf = (name: string): string => formatPath("jobs", [name]);

/** In the order given, except that each job follows its parents. */
function parentsFirst(workflow: Record<string, WorkflowJob>): string[] {
  const ordered = new Set<string>();
  // A long chain would overflow the call stack.
  const path: { name: string; parents: Iterator<string> }[] = [];
  const entered = new Set<string>();
  const enter = (name: string): void => {
    if (ordered.has(name)) return;
    if (entered.has(name))
      throw cycle(
        path.map((step) => step.name),
        name,
      );
    entered.add(name);
    path.push({ name, parents: parentsOf(workflow, name).values() });
  };
  for (const name of Object.keys(workflow)) {
    for (enter(name); path.length > 0; ) {
      const next = path.at(-1)!.parents.next();
      if (next.done) ordered.add(path.pop()!.name);
      else enter(next.value);
    }
  }
  return [...ordered];
}

function parentsOf(workflow: Record<string, WorkflowJob>, name: string): readonly string[] {
  checkOptions(workflow[name], FIELDS, pathOf(name), suggestJobOption);
  const { after = [] } = workflow[name]!;
  const field = `${pathOf(name)}.after`;
  if (!Array.isArray(after)) throw invalidOption(field, "a list of names", after);
  for (const parent of after) {
    if (typeof parent === "string" && Object.hasOwn(workflow, parent)) continue;
    const message = `${field} names ${describe(parent)}, which is not in the workflow. ${suggest(String(parent), Object.keys(workflow))}`;
    throw new AftercommitError("INVALID_OPTION", message, { field });
  }
  return after;
}

function cycle(path: string[], name: string): AftercommitError {
  const ring = [...path.slice(path.indexOf(name)), name].map(describe);
  const shown = ring.length > 10 ? [...ring.slice(0, 5), "…", ...ring.slice(-2)] : ring;
  const message = `The workflow has a cycle, so it could never start: ${shown.join(" waits for ")}.`;
  return new AftercommitError("INVALID_OPTION", message, { field: `${pathOf(name)}.after` });
}
