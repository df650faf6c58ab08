import { allOrFirstError } from "../../async/settled.js";
import { INNER } from "../batches.js";
import { firstVersion } from "../layout.js";
import type { RecordKind, RecordUpdate, RecordWrite, StoredRecord } from "../store.js";
import type { Database } from "./database.js";
import { probe } from "./enqueue.js";
import { CORE } from "./lua/core.js";
import { INSERT } from "./lua/insert.js";
import { withoutNulls } from "./packing.js";
import { Plan } from "./plan.js";
import { lua, Script } from "./script.js";
import { deliver, SHIPPING, type Shipped } from "./shipments.js";

/** A stamp is a record's version, time and expiry. No key has an expiry of Redis's, which would let it be evicted. */
export const RECORDS = lua(CORE)`
local function stampOf(kind, name)
  local stamp = call('HGET', key('stamps', kind), name)
  return stamp and (tonumber(split(stamp)[3]) or math.huge) > now and stamp
end

local function versionOf(kind, name)
  return tonumber(split(stampOf(kind, name) or '0')[1])
end
`;

const READ = new Script<[name: string, value: string, stamp: string][]>(
  "reads",
  lua(RECORDS)`
local function main(request)
  local kind, records = request.kind, {}
  for _, name in ipairs(request.name and { request.name } or call('HKEYS', key('stamps', kind))) do
    local stamp = stampOf(kind, name)
    if stamp then records[#records + 1] = { name, call('HGET', key('record', kind), name), stamp } end
  end
  return records
end`,
);

const READ_IF_CHANGED = new Script<[version: number, value: string | null]>(
  "reads",
  lua(RECORDS)`
local function main(request)
  local version = versionOf(request.kind, request.name)
  return { version, version ~= request.known and call('HGET', key('record', request.kind), request.name) }
end`,
);

const WRITE = lua(RECORDS, INSERT, SHIPPING)`
local function deleteRecords(kind, names)
  callMany('HDEL', key('record', kind), names)
  callMany('HDEL', key('stamps', kind), names)
  callMany('ZREM', key('lapses', kind), names)
end

local function main(write)
  local kind, name = write.kind, write.name
  deleteRecords(kind, call('ZRANGEBYSCORE', key('lapses', kind), '-inf', int(now), 'LIMIT', 0, 1000))
  local current = versionOf(kind, name)
  if write.version and write.version ~= current then return end
  deleteRecords(kind, { name })
  if write.value then
    local expiresAt = write.ttl and int(now + write.ttl)
    local stamp = { int(current > 0 and current + 1 or write.firstVersion), int(now), expiresAt or '' }
    call('HSET', key('record', kind), name, write.value)
    call('HSET', key('stamps', kind), name, table.concat(stamp, INNER))
    if expiresAt then call('ZADD', key('lapses', kind), expiresAt, name) end
  end
  if write.steps then return ship(write.steps, kind .. INNER .. name) end
  insert(write.items or {})
  return {}
end`;

const WRITE_ALONE = new Script<[] | null>("changes", WRITE);
const WRITE_WITH_JOBS = new Script<Shipped | [] | null>("adds", WRITE);

/** A claim checks its queue's record, so that is kept with the queue. */
function partitionOf(db: Database, kind: RecordKind, name: string): number {
  return kind === "queue" ? db.partitions.ofQueue(name) : 0;
}

export async function readRecords(db: Database, kind: RecordKind, name: string | undefined): Promise<StoredRecord[]> {
  const partitions = kind === "queue" && name === undefined ? db.partitions.all : [partitionOf(db, kind, name ?? "")];
  const found = await allOrFirstError(partitions.map((partition) => db.run(READ, partition, { kind, name })));
  const records = found.flat().map(([name, value, stamp]) => {
    const [version = 0, updatedAt = 0] = stamp.split(INNER).map(Number);
    return { name, value, version, updatedAt };
  });
  return records.sort((a, b) => compareNames(a.name, b.name));
}

/** In the order of the other stores, which is that of UTF-8. */
export function compareNames(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

export async function readIfChanged(
  db: Database,
  kind: RecordKind,
  name: string,
  known: number,
): Promise<RecordUpdate> {
  const [version, value] = await db.run(READ_IF_CHANGED, partitionOf(db, kind, name), { kind, name, known });
  return { version, value };
}

export async function writeRecord(db: Database, { jobs = [], ...fields }: RecordWrite): Promise<boolean> {
  const partition = partitionOf(db, fields.kind, fields.name);
  const write = { ...withoutNulls(fields), firstVersion: firstVersion() };
  if (jobs.length === 0) return (await db.run(WRITE_ALONE, partition, write)) !== null;
  if (db.partitions.all.length === 1) {
    const { items } = new Plan(db.partitions, jobs, Infinity).steps[0]!;
    return (await db.run(WRITE_WITH_JOBS, partition, { ...write, items })) !== null;
  }
  // Jobs for the record's own partition are shipped too, or they could pass those of an earlier write.
  const { steps } = new Plan(db.partitions, jobs);
  await probe(db, partition, steps);
  const shipped = await db.run(WRITE_WITH_JOBS, partition, {
    ...write,
    steps: steps.map((step) => JSON.stringify(step)),
  });
  // The write has happened. If this fails, the shipment's task is still there.
  if (shipped) await deliver(db, partition, shipped as Shipped, steps).catch(() => {});
  return shipped !== null;
}
