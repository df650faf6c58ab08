import { AftercommitError } from "../model/errors.js";
import { checkOptions } from "../model/options.js";
import { type Duration, type Instant, parseDuration, parseInstant } from "../model/time.js";
import { encodeArgs, writeEntry } from "./entry.js";
import type { Link } from "./link.js";
import { Script } from "./script.js";

export interface ResquePushOptions {
  delay?: Duration;
  runAt?: Instant;
}

const PUSH = new Script<null>("enqueue(request.queue, ARGV[3])");

const PUSH_LATER = new Script<null>(`
local time = now()
local due = request.runAt or time + request.delay
if due <= time then return enqueue(request.queue, ARGV[3]) end
local second = string.format('%d', math.ceil(due / 1000))
call('rpush', key('delayed', second), ARGV[4])
call('sadd', key('timestamps', ARGV[4]), 'delayed:' .. second)
call('zadd', key('delayed_queue_schedule'), second, second)
`);

/** @internal */
export async function pushEntry(link: Link, queue: string, entry: string): Promise<void> {
  await link.run(PUSH, { queue }, [Buffer.from(entry)]);
}

/** @internal */
export async function push(
  link: Link,
  queue: string,
  className: string,
  args: unknown,
  options: ResquePushOptions,
): Promise<void> {
  checkOptions(options, ["delay", "runAt"], "push");
  const { delay, runAt } = options;
  const argsText = encodeArgs(args);
  const entry = writeEntry(className, argsText);
  if (delay === undefined && runAt === undefined) return pushEntry(link, queue, entry);
  if (delay !== undefined && runAt !== undefined) {
    throw new AftercommitError("INVALID_OPTION", "Give delay or runAt, not both.", { field: "runAt" });
  }
  const due = delay === undefined ? { runAt: parseInstant(runAt, "runAt") } : { delay: parseDuration(delay, "delay") };
  const delayed = writeEntry(className, argsText, { queue });
  await link.run(PUSH_LATER, { queue, ...due }, [Buffer.from(entry), Buffer.from(delayed)]);
}
