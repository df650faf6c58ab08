// Delayed jobs wait in one list for each second, as resque-scheduler keeps them.
import { type ResqueEntry, readEntry, readFields } from "./entry.js";
import { failureTime, UNREADABLE } from "./failure.js";
import type { Link } from "./link.js";
import { CHUNK, Script } from "./script.js";

export interface ResqueDelayedEntry extends ResqueEntry {
  queue: string | undefined;
  runAt: Date;
}

// Other schedulers also pop an entry before they push it, so each entry goes to only one.
const PROMOTE = new Script<[moved: number, hasMore: number]>(`
local function promote(entry)
  local job = decode(entry)
  if not job or type(job.queue) ~= 'string' then return false end
  -- Ruby's queued entries name no queue, and it finds them by their bytes.
  local ending = ',"queue":"' .. job.queue .. '"}'
  if entry:sub(-#ending) == ending then entry = entry:sub(1, -#ending - 1) .. '}' end
  return (pcall(enqueue, job.queue, entry))
end

local function fail(entry)
  call('rpush', key('failed'), cjson.encode({
    failed_at = request.failedAt, payload = { class = '${UNREADABLE}', args = { entry } }, exception = 'Error',
    error = 'This delayed entry is not a job with a usable queue.', backtrace = { 'aftercommit' },
    worker = 'aftercommit', queue = '',
  }))
  call('incr', key('stat', 'failed'))
end

local schedule, moved, time = key('delayed_queue_schedule'), 0, math.floor(now() / 1000)
for _ = 1, ${CHUNK} do
  local second = call('zrangebyscore', schedule, '-inf', time, 'limit', 0, 1)[1]
  if not second then return { moved, 0 } end
  local entry = call('lpop', key('delayed', second))
  if entry then
    call('srem', key('timestamps', entry), 'delayed:' .. second)
    if promote(entry) then moved = moved + 1 else fail(entry) end
  else
    call('zrem', schedule, second)
  end
end
return { moved, 1 }
`);

/** @internal */
export async function promoteSome(link: Link): Promise<{ moved: number; hasMore: boolean }> {
  const [moved, hasMore] = await link.run(PROMOTE, { failedAt: failureTime() });
  return { moved, hasMore: hasMore === 1 };
}

/** @internal */
export async function* delayedSeconds(link: Link): AsyncGenerator<string[]> {
  for (let after = "-inf"; ; ) {
    const found = await link.read<Buffer[]>("zrangebyscore", "delayed_queue_schedule", after, "+inf", "limit", 0, 100);
    if (found.length === 0) return;
    yield found.map(String);
    after = `(${found.at(-1)}`;
  }
}

/** @internal */
export async function listDelayed(link: Link, first: number, last: number): Promise<ResqueDelayedEntry[]> {
  const listed: ResqueDelayedEntry[] = [];
  let passed = 0;
  for await (const seconds of delayedSeconds(link)) {
    const sizes = await Promise.all(seconds.map((second) => link.read<number>("llen", `delayed:${second}`)));
    for (const [index, second] of seconds.entries()) {
      const [from, to] = [Math.max(0, first - passed), last - passed];
      const entries = from < sizes[index]! ? await link.read<Buffer[]>("lrange", `delayed:${second}`, from, to) : [];
      for (const entry of entries.map(readEntry)) {
        const { queue } = readFields(entry.text);
        const runAt = new Date(Number(second) * 1000);
        listed.push({ ...entry, queue: typeof queue === "string" ? queue : undefined, runAt });
      }
      passed += sizes[index]!;
      if (passed > last) return listed;
    }
  }
  return listed;
}
