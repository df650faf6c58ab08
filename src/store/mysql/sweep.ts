import type { Row } from "../../model/job.js";
import { STATE } from "../layout.js";
import { toSeizedJob } from "../sql-rows.js";
import type { SeizedJob, SweepRequest, SweepResult } from "../store.js";
import { CLAIMED } from "./claim.js";
import type { Database } from "./database.js";
import { lockRanges, type Range } from "./ranges.js";
import { onShelf, shelvesOf } from "./shelves.js";
import { idList, literal } from "./sql.js";
import type { Step } from "./step.js";

type Timer = "due" | "lapse" | "expiry";

/** A queue's jobs that have such a time. */
function timed(timer: Timer, queue: string): Range {
  if (timer === "expiry")
    return { index: "job_expiry", condition: `expiry_queue = ${literal(queue)}`, column: "expires_at" };
  const shelf = timer === "due" ? STATE.scheduled : STATE.running;
  return { index: "job_order", condition: onShelf(queue, shelf), column: "position" };
}

const TIMERS: Timer[] = ["due", "lapse", "expiry"];

/** An idle sweep only reads. */
export async function sweep(db: Database, request: SweepRequest): Promise<SweepResult> {
  const { queues, maxPromoted, maxSeized, lease } = request;
  const replies = await db.readAll(survey(db, queues));
  const found = toResult(request, replies, []);
  if (found.nextDueAt === null || found.nextDueAt > found.now) return found;

  const { now } = found;
  const lockDue = async (step: Step, timers: Timer[], limit: number): Promise<string> => {
    const ranges = timers.flatMap((timer) =>
      queues
        .filter((_, at) => Number(replies[at + 1]![0]![timer] ?? Infinity) <= now)
        .map((queue) => timed(timer, queue)),
    );
    const passed = ranges.map((range) => ({ ...range, condition: `${range.condition} and ${range.column} <= ${now}` }));
    return `where id in ${idList(await lockRanges(step, passed, limit))}`;
  };
  return db.write(async (step) => {
    const table = db.names.jobBy("primary");
    step.defer(
      `update ${table} set state = ${STATE.ready}, position = -priority ${await lockDue(step, ["due"], maxPromoted)}`,
    );
    const overdue = await lockDue(step, ["lapse", "expiry"], maxSeized);
    const [seized, , ...after] = await step.all([
      `select ${CLAIMED}, queue, state, started_at, worker from ${table} ${overdue}`,
      `update ${table} set state = ${STATE.running}, position = ${now + lease}, claim = claim + 1 ${overdue}`,
      ...survey(db, queues),
    ]);
    return toResult(request, after, seized!.map(toSeizedJob));
  });
}

function survey(db: Database, queues: string[]): string[] {
  const { names } = db;
  const ofQueue = (queue: string): string => {
    const waiting = [
      ...shelvesOf(STATE.ready).map((shelf) => `${names.jobBy("job_order")} where ${onShelf(queue, shelf)}`),
      `${names.keyNote} where queue = ${literal(queue)}`,
    ];
    const earliest = TIMERS.map((timer) => {
      const { index, condition, column } = timed(timer, queue);
      return `(select ${column} from ${names.jobBy(index)} where ${condition} order by ${column} limit 1) as ${timer}`;
    });
    return `select ${waiting.map((from) => `exists (select 1 from ${from})`).join(" or ")} as ready, ${earliest}`;
  };
  return [`select ${db.now()} as now, exists (select 1 from ${names.jobNote}) as unresolved`, ...queues.map(ofQueue)];
}

function toResult({ queues, horizon }: SweepRequest, replies: Row[][], seized: SeizedJob[]): SweepResult {
  const [head, ...rows] = replies.flat();
  const now = Number(head!.now);
  const next = rows.reduce(
    (time, row) => Math.min(time, ...TIMERS.map((timer) => Number(row[timer] ?? Infinity))),
    Infinity,
  );
  const ready = queues.filter((_, at) => rows[at]!.ready);
  return { now, seized, ready, nextDueAt: next <= now + horizon ? next : null, unresolved: Boolean(head!.unresolved) };
}
