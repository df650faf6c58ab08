// A move task is a job, which any gateway runs. Its orders and its progress lie on a shelf.

import { randomUUID } from "node:crypto";
import { sleep } from "../../../async/timers.js";
import type { Delivery } from "../../../client/receiver.js";
import { messageOf } from "../../../model/errors.js";
import { DEATH_HEADERS, type Job, ORIGIN_HEADER } from "../../../model/job.js";
import { OWN_PREFIX } from "../../../model/names.js";
import { assertMayUse } from "../../../server/access/authorize.js";
import type { Actions, AwsCall, Station } from "../action.js";
import { AwsError, invalid } from "../errors.js";
import { HEADER } from "../headers.js";
import { isFifo, parseArn, toArn } from "../names.js";
import { findQueue, isQueueName } from "./queues.js";

interface Task {
  id: string;
  status: "RUNNING" | "COMPLETED" | "CANCELLED" | "FAILED";
  destination?: string;
  /** The queues that messages may go back to. */
  origins: string[];
  perSecond?: number;
  moved: number;
  toMove: number;
  startedAt: number;
  failure?: string;
}

export const MOVES_QUEUE = `${OWN_PREFIX}aws.moves`;
const [FASTEST, KEPT] = [500, 10];

const shelfOf = ({ client }: Station) => client.shelf<Task[]>("sqs-moves");

export const MOVES: Actions = {
  StartMessageMoveTask: { role: "admin", run: start },
  CancelMessageMoveTask: {
    role: "admin",
    async run(call) {
      const [id = "", source = ""] = Buffer.from(call.input.required("TaskHandle"), "base64url")
        .toString()
        .split(/ (.*)/);
      const task =
        isQueueName(source) &&
        call.caller.mayUse(source) &&
        (await ifRunning(call, source, id, () => ({ status: "CANCELLED" })));
      if (!task) throw new AwsError("ResourceNotFoundException", "No task is running under this TaskHandle.");
      return { ApproximateNumberOfMessagesMoved: task.moved };
    },
  },
  ListMessageMoveTasks: {
    role: "read",
    async run(call) {
      const source = await queueIn(call, "SourceArn");
      const tasks = ((await shelfOf(call).get(source)) ?? []).slice(0, call.input.integer("MaxResults", 1, KEPT) ?? 1);
      const toResult = (task: Task): object => ({
        TaskHandle: task.status === "RUNNING" ? toTaskHandle(source, task.id) : undefined,
        Status: task.status,
        SourceArn: toArn("sqs", call.region, source),
        DestinationArn: task.destination && toArn("sqs", call.region, task.destination),
        MaxNumberOfMessagesPerSecond: task.perSecond,
        ApproximateNumberOfMessagesMoved: task.moved,
        ApproximateNumberOfMessagesToMove: task.toMove,
        FailureReason: task.failure,
        StartedTimestamp: task.startedAt,
      });
      return { Results: tasks.map(toResult) };
    },
  },
};

const toTaskHandle = (source: string, id: string): string => Buffer.from(`${id} ${source}`).toString("base64url");

async function queueIn(call: AwsCall, parameter: string): Promise<string> {
  const name = parseArn("sqs", call.input.required(parameter))?.name;
  if (name === undefined) throw invalid(`${parameter} must be the ARN of a queue.`);
  assertMayUse(call.caller, name);
  if (await findQueue(call, name)) return name;
  throw new AwsError(
    "ResourceNotFoundException",
    `The resource that you specified for the ${parameter} parameter doesn't exist.`,
  );
}

async function start(call: AwsCall): Promise<object> {
  const { client, caller, input } = call;
  const source = await queueIn(call, "SourceArn");
  const destination = input.text("DestinationArn") ? await queueIn(call, "DestinationArn") : undefined;
  const perSecond = input.integer("MaxNumberOfMessagesPerSecond", 1, FASTEST);
  const feeders = (await client.queues.list())
    .filter(({ deadLetter }) => deadLetter === source)
    .map(({ name }) => name);
  if (feeders.length === 0) throw invalid("Source queue must be configured as a Dead Letter Queue.");
  if (destination !== undefined && (destination === source || isFifo(destination) !== isFifo(source)))
    throw invalid("The destination must be another queue of the same type.");
  const origins = feeders.filter((name) => caller.mayUse(name));
  // Messages that someone has only looked at would count as in flight.
  await client.queues.sweep(source);
  const { ready, blocked, scheduled } = await client.stats(source);
  const task: Task = {
    id: randomUUID(),
    status: "RUNNING",
    destination,
    origins,
    perSecond,
    moved: 0,
    toMove: ready + blocked + scheduled,
    startedAt: Date.now(),
  };
  await shelfOf(call).update(source, (tasks = []) => {
    if (tasks[0]?.status === "RUNNING")
      throw invalid("There is already a task running. Only one active task is allowed for each source queue.");
    return [task, ...tasks].slice(0, KEPT);
  });
  await client.enqueue(MOVES_QUEUE, { source, id: task.id }).catch(async (error) => {
    await ifRunning(call, source, task.id, () => ({ status: "FAILED", failure: messageOf(error) }));
    throw error;
  });
  return { TaskHandle: toTaskHandle(source, task.id) };
}

/** Gives the task as it was changed, or undefined if it was not running. */
async function ifRunning(
  station: Station,
  source: string,
  id: string,
  change: (task: Task) => Partial<Task>,
): Promise<Task | undefined> {
  let changed: Task | undefined;
  await shelfOf(station).update(source, (tasks) => {
    const task = tasks?.[0];
    changed = task?.id === id && task.status === "RUNNING" ? { ...task, ...change(task) } : undefined;
    return changed ? [changed, ...tasks!.slice(1)] : tasks;
  });
  return changed;
}

export async function runMove(station: Station, { payload, signal }: Job): Promise<void> {
  const { source, id } = payload as { source: string; id: string };
  const note = (change: (task: Task) => Partial<Task>) => ifRunning(station, source, id, change);
  for (let task = await note(() => ({})); task?.status === "RUNNING"; ) {
    const { perSecond = FASTEST, moved, toMove } = task;
    const max = Math.min(Math.ceil(perSecond / 5), toMove - moved);
    const deliveries = max > 0 ? await station.client.receive(source, { max, runs: true, lease: "1m", signal }) : [];
    const pause = sleep((1000 * deliveries.length) / perSecond);
    const { count, failure } = await moveAll(station, task, deliveries);
    const status = failure ? "FAILED" : deliveries.length === 0 ? "COMPLETED" : "RUNNING";
    task = await note(({ moved }) => ({ moved: moved + count, status, failure }));
    await pause;
  }
}

/** The copy commits first, and its key makes a repeat after a crash harmless. What is not moved stays in the source. */
async function moveAll(
  station: Station,
  { destination, origins }: Task,
  deliveries: Delivery[],
): Promise<{ count: number; failure?: string }> {
  const targets = deliveries.map(
    ({ headers }) => destination ?? origins.find((name) => name === headers[ORIGIN_HEADER]),
  );
  const queues = new Map<string | undefined, Awaited<ReturnType<typeof findQueue>>>();
  for (const name of new Set(targets))
    queues.set(name, name === undefined ? undefined : await findQueue(station, name));
  const stuck = targets.findIndex((name) => !queues.get(name));
  const movable = stuck < 0 ? deliveries : deliveries.slice(0, stuck);
  const moveOne = async (delivery: Delivery, at: number): Promise<void> => {
    const { name, isFifo, attributes } = queues.get(targets[at])!;
    const { id, payload, jsonText, tenant } = delivery;
    const headers = Object.fromEntries(
      Object.entries(delivery.headers).filter(([key]) => !DEATH_HEADERS.includes(key)),
    );
    await station.client.enqueue(name, payload, {
      jsonText,
      tenant,
      headers,
      expiresIn: 1000 * Number(attributes.MessageRetentionPeriod),
      orderKey: isFifo ? headers[HEADER.group] : undefined,
      dedup: { key: `moved ${id}`, window: "1d" },
    });
    await delivery.ack({ movedTo: name });
  };
  await Promise.all(movable.map(moveOne));
  await Promise.all(
    deliveries
      .slice(movable.length)
      .map((delivery) => delivery.nack({ error: "It has no queue to go back to.", delay: 0 })),
  );
  return {
    count: movable.length,
    ...(stuck >= 0 && {
      failure: destination ? "AWS.SimpleQueueService.NonExistentQueue" : "CouldNotDetermineMessageSource",
    }),
  };
}
