import { allOrFirstError } from "../../async/settled.js";
import { AftercommitError, hasCode, messageOf } from "../../model/errors.js";
import type { EnqueueResult } from "../../model/job.js";
import { toChunks } from "../batches.js";
import type { NewJob } from "../store.js";
import type { Database } from "./database.js";
import { CORE } from "./lua/core.js";
import { INSERT } from "./lua/insert.js";
import { newToken } from "./partitions.js";
import { Plan, type Step } from "./plan.js";
import { lua, Script } from "./script.js";
import { deliver, SHIPPING, type Shipped } from "./shipments.js";

const STAGED_BYTES = 4 * 1024 * 1024;
const STAGED_FOR = 600_000;

const ENQUEUE = new Script<string>("adds", lua(INSERT)`local main = insert`);

/** Fails as an enqueue there would. */
const PROBE = new Script<null>("adds", lua(CORE)`local function main() end`);

const STAGE = new Script<null>(
  "adds",
  lua(CORE)`
local function main(request)
  local staged = key('staged', request.token)
  -- It may be sent twice.
  if call('LLEN', staged) == request.staged then callMany('RPUSH', staged, request.steps) end
  call('PEXPIRE', staged, ${STAGED_FOR})
end`,
);

const DISCARD = new Script<null>(
  "changes",
  lua(CORE)`local function main(request) call('UNLINK', key('staged', request.token)) end`,
);

/** Gives null if staged steps have expired or were evicted. */
const COMMIT = new Script<Shipped | null>(
  "adds",
  lua(SHIPPING)`
local function main(request)
  local staged = key('staged', request.token)
  if call('LLEN', staged) == request.staged then return ship(request.steps, nil, request.staged > 0 and staged) end
end`,
);

export async function enqueue(db: Database, jobs: NewJob[]): Promise<EnqueueResult[]> {
  const plan = new Plan(db.partitions, jobs);
  const { steps } = plan;
  if (steps.length <= 1) {
    return plan.results(await Promise.all(steps.map((step) => db.run(ENQUEUE, step.partition, step.items))));
  }
  const source = steps[0]!.partition;
  const shipped = await store(db, source, steps);
  const replies = await deliver(db, source, shipped, steps).catch((error) => {
    throw stillOnTheWay(`${db.name} could not finish the write (${messageOf(error.cause ?? error)})`, error.cause);
  });
  if (!replies) throw stillOnTheWay("Another process finished the write, so the ids of its jobs are unknown");
  return plan.results(replies);
}

/** A partition that is down or full fails the call here, while nothing is written. */
export async function probe(db: Database, source: number, steps: Step[]): Promise<void> {
  const others = new Set(steps.map((step) => step.partition).filter((partition) => partition !== source));
  await allOrFirstError([...others].map((partition) => db.run(PROBE, partition, {}, "none")));
}

async function store(db: Database, source: number, steps: Step[]): Promise<Shipped> {
  await probe(db, source, steps);
  const token = newToken(source);
  const texts = steps.map((step) => JSON.stringify(step));
  const chunks = toChunks(texts, (text) => text.length / STAGED_BYTES);
  const last = chunks.pop()!;
  let staged = 0;
  try {
    for (const chunk of chunks) {
      await db.run(STAGE, source, { token, steps: chunk, staged }, "none");
      staged += chunk.length;
    }
    const shipped = await db.run(COMMIT, source, { token, steps: last, staged });
    if (shipped) return shipped;
  } catch (error) {
    // What was staged may be what fills the server.
    if (hasCode(error, "STORE_FULL")) await db.run(DISCARD, source, { token }).catch(() => {});
    throw error;
  }
  const message = `${db.name} evicted part of a large write before it was complete. Nothing was written.`;
  throw new AftercommitError("STORE_FULL", message);
}

function stillOnTheWay(reason: string, cause?: unknown): AftercommitError {
  const message = `${reason}. The jobs are stored, and each will reach its queue once: do not enqueue them again.`;
  return new AftercommitError("OUTCOME_UNKNOWN", message, { cause });
}
