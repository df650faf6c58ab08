// Steps that one script cannot do are stored together in one partition, as a shipment. Whoever stored it delivers it,
// and a task makes any consumer do so after a crash. A step leaves a receipt where it arrives, so it happens once.
import { allOrFirstError } from "../../async/settled.js";
import { groupBy, INNER } from "../batches.js";
import type { Database } from "./database.js";
import { CORE } from "./lua/core.js";
import { INSERT } from "./lua/insert.js";
import { itemsOf, type Step } from "./plan.js";
import { lua, Script } from "./script.js";

/** How long its sender has for a shipment, and for each of its steps, before others help. */
const HEAD_START = 2000;
const STEP_TIME = 200;

/** Its number, the partition's floor, and the shipments of its chain that must arrive first. */
export type Shipped = [number: string, floor: string, earlier: string[]];

/** All shipments below a partition's floor have arrived, so their receipts can go. */
export const SHIPPING = lua(CORE)`
local function floorOf()
  return call('ZRANGE', key('shipments'), 0, 0)[1] or nextNumber()
end

local function taskOf(number, chain)
  return number .. INNER .. 'ship' .. INNER .. (chain or number)
end

local function earlierInChain(number)
  local chain = call('HGET', key('chains'), number)
  return chain and call('ZRANGEBYLEX', key('chain', chain), '-', '(' .. number) or {}
end

-- The steps are JSON, and follow those in the list "staged". Shipments of one chain arrive in order.
local function ship(steps, chain, staged)
  local number = nextNumber()
  local list = key('shipment', number)
  if staged then
    call('RENAME', staged, list)
    call('PERSIST', list)
  end
  callMany('RPUSH', list, steps)
  call('ZADD', key('shipments'), 0, number)
  call('ZADD', key('tasks'), serverNow + ${HEAD_START} + ${STEP_TIME} * call('LLEN', list), taskOf(number, chain))
  if chain then
    call('HSET', key('chains'), number, chain)
    call('ZADD', key('chain', chain), 0, number)
  end
  return { number, floorOf(), earlierInChain(number) }
end
`;

const DESCRIBE = new Script<Shipped>(
  "changes",
  lua(SHIPPING)`
local function main(request)
  return { request.number, floorOf(), earlierInChain(request.number) }
end`,
);

const READ_STEPS = new Script<string[]>(
  "reads",
  lua(CORE)`
local function main(request)
  local steps, bytes = {}, 0
  while bytes < 4000000 do
    local step = call('LINDEX', key('shipment', request.number), request.from + #steps)
    if not step then break end
    steps[#steps + 1], bytes = step, bytes + #step
  end
  return steps
end`,
);

/** Without items, it only raises the floor. It gives null for a shipment below the floor. */
const ARRIVE = new Script<string | null>(
  "changes",
  lua(INSERT)`
local function main(request)
  local receipts = key('receipts', request.source)
  local floor = call('HGET', key('floors'), request.source) or ''
  if request.floor > floor then
    floor = request.floor
    call('HSET', key('floors'), request.source, floor)
    call('ZREMRANGEBYLEX', receipts, '-', '(' .. floor)
  end
  if not request.items or request.number < floor then return end
  local name = request.number .. INNER .. request.step .. INNER
  local receipt = firstStartingWith(receipts, name, 1)[1]
  if receipt then return string.sub(receipt, #name + 1) end
  local reply = insert(request.items)
  call('ZADD', receipts, 0, name .. reply)
  return reply
end`,
);

const CLOSE = new Script<string>(
  "changes",
  lua(SHIPPING)`
local function main(request)
  local number = request.number
  local chain = call('HGET', key('chains'), number)
  if chain then call('ZREM', key('chain', chain), number) end
  call('HDEL', key('chains'), number)
  call('ZREM', key('shipments'), number)
  call('ZREM', key('tasks'), taskOf(number, chain))
  call('UNLINK', key('shipment', number))
  return floorOf()
end`,
);

/** Smaller receipts wait for the next shipment to remove them. */
const LARGE_RECEIPT = 4000;

/** Gives each step's reply, or nothing if another process finished it so long ago that the receipts are gone. */
export async function deliver(
  db: Database,
  source: number,
  [number, floor, earlier]: Shipped,
  known?: Step[],
): Promise<string[] | undefined> {
  for (const other of earlier) await deliverEarlier(db, source, other, floor);
  const steps = known ?? (await readSteps(db, source, number));
  if (steps.length === 0) return undefined;
  const replies: string[] = [];
  const arrivals: Promise<boolean>[] = [];
  for (const [index, step] of steps.entries()) {
    const arrive = async (): Promise<boolean> => {
      if ((await Promise.all(step.after.map((other) => arrivals[other]))).includes(false)) return false;
      const request = { source: String(source), floor, number, step: index, items: itemsOf(step, replies) };
      const reply = await db.run(ARRIVE, step.partition, request);
      replies[index] = reply ?? "";
      return reply !== null;
    };
    arrivals.push(arrive());
  }
  const isKnown = !(await allOrFirstError(arrivals)).includes(false);
  const large = steps.filter((_, index) => (replies[index]?.length ?? 0) > LARGE_RECEIPT).map((step) => step.partition);
  // If this fails, the task is still there.
  await close(db, source, number, new Set(known ? large : [])).catch(() => {});
  return isKnown ? replies : undefined;
}

const underWay = new WeakMap<Database, Map<string, Promise<unknown>>>();

/** After an outage, every later shipment of a chain waits for the same ones. */
function deliverEarlier(db: Database, source: number, number: string, floor: string): Promise<unknown> {
  const deliveries = underWay.get(db) ?? new Map<string, Promise<unknown>>();
  const name = `${source} ${number}`;
  const delivery =
    deliveries.get(name) ?? deliver(db, source, [number, floor, []]).finally(() => deliveries.delete(name));
  underWay.set(db, deliveries.set(name, delivery));
  return delivery;
}

/** Takes the tasks of shipments whose senders are late. The last of each chain brings those before it. */
export function rescue(db: Database, source: number, tasks: string[]): Promise<unknown>[] {
  const chains = groupBy(tasks.toSorted(), (task) => task.slice(task.indexOf(INNER)));
  return [...chains.values()].map(async (chain) => {
    const [number] = chain.at(-1)!.split(INNER);
    return deliver(db, source, await db.run(DESCRIBE, source, { number }));
  });
}

/** It gives only some if the shipment is closed meanwhile, and then all of them have arrived. */
async function readSteps(db: Database, source: number, number: string): Promise<Step[]> {
  const steps: Step[] = [];
  for (;;) {
    const page = await db.run(READ_STEPS, source, { number, from: steps.length });
    if (page.length === 0) return steps;
    for (const step of page) steps.push(JSON.parse(step));
  }
}

async function close(db: Database, source: number, number: string, toClear: Set<number>): Promise<void> {
  const floor = await db.run(CLOSE, source, { number });
  await Promise.all([...toClear].map((partition) => db.run(ARRIVE, partition, { source: String(source), floor })));
}
