// The scripts of a consumer. Beside Resque's keys they keep these, under "aftercommit:":
//   consumers       when the lease of each consumer ends, by Redis's clock
//   consumer:<id>   its workers, and the number up to which its claims are refused
//   holding:<id>    what it has claimed: a line of JSON that makes the item unique, and then the entry
import { CHUNK, Script } from "./script.js";

/** The field that keeps the id of an entry that came without one. */
export const STAMP = "aftercommit_id";

const SHARED = String.raw`
local consumers = key('aftercommit:consumers')
local function profile(id) return key('aftercommit:consumer', id) end
local function holding(id) return key('aftercommit:holding', id) end

local function unpackItem(item)
  local lineEnd = item:find('\n', 1, true)
  return cjson.decode(item:sub(1, lineEnd - 1)), item:sub(lineEnd + 1)
end

-- The newest goes first, which restores their order. It gives whether all after that claim are back.
local function giveBack(id, afterClaim, most)
  for _ = 1, most do
    local item = call('lindex', holding(id), -1)
    if not item then return true end
    local label, entry = unpackItem(item)
    if label.claim <= afterClaim then return true end
    call('del', key('worker', label.worker))
    call('lpush', key('queue', label.queue), entry)
    call('sadd', key('queues'), label.queue)
    call('rpop', holding(id))
  end
  return false
end

local function retire(id)
  if not giveBack(id, 0, ${CHUNK}) then return false end
  for _, worker in ipairs(cjson.decode(call('hget', profile(id), 'workers') or '[]')) do
    call('srem', key('workers'), worker.id)
    call('hdel', key('workers:heartbeat'), worker.id)
    call('del', key('worker', worker.id), key('worker', worker.id, 'started'), key('worker:ping', worker.name))
    for _, name in pairs(worker) do call('del', key('stat:processed', name), key('stat:failed', name)) end
  end
  call('del', profile(id))
  call('zrem', consumers, id)
  return true
end
`;

/** Gives 0 if the consumer was not known. It writes everything each time, in case a tool has pruned a worker. */
export const BEAT = new Script<number>(`${SHARED}
local id, time = request.consumer, now()
-- A full Redis lets a script go on once it has begun with a removal.
local wasKnown = call('zrem', consumers, id)
call('zadd', consumers, time + request.lease, id)
call('hset', profile(id), 'workers', cjson.encode(request.workers))
call('hsetnx', profile(id), 'claim', request.claim)
for _, worker in ipairs(request.workers) do
  local ping = { time = math.floor(time / 1000), name = worker.name, queues = request.queues }
  call('set', key('worker:ping', worker.name), cjson.encode(ping))
  call('hset', key('workers:heartbeat'), worker.id, request.time)
  call('set', key('worker', worker.id, 'started'), request.started)
  call('sadd', key('workers'), worker.id)
end
return wasKnown
`);

/** One entry for each of `workers`, from the first queue that has one. Null if the consumer is not known. */
export const CLAIM = new Script<Buffer[] | null>(String.raw`${SHARED}
local id, items = request.consumer, {}
local fence = call('hget', profile(id), 'claim')
if not fence then return false end
-- A claim that was given up can still arrive, after the next.
if request.claim <= tonumber(fence) then return items end
-- What the consumer was never told of. It is of one claim at most, since each claim begins with this.
giveBack(id, request.answered, ${CHUNK})

local function hold(queue, entry)
  local worker, job = request.workers[#items + 1], decode(entry)
  if job and request.stamps and not job.${STAMP} then
    entry = entry:match('^(.*)}') .. string.format(',"${STAMP}":"%s-%d-%d"}', id, request.claim, #items)
  end
  local label = { claim = request.claim, place = #items, queue = queue, worker = worker.id }
  items[#items + 1] = cjson.encode(label) .. '\n' .. entry
  call('rpush', holding(id), items[#items])
  if not job then return end
  local working = cjson.encode({ queue = queue, run_at = request.time, worker = worker.name })
  call('set', key('worker', worker.id), working:sub(1, -2) .. ',"payload":' .. entry .. '}')
end

for _, queue in ipairs(request.queues) do
  while #items < #request.workers do
    local entry = call('lpop', key('queue', queue))
    if not entry then break end
    hold(queue, entry)
  end
end
-- Only needed after a claim that got no answer, so an idle consumer's claims write nothing.
if request.claim > request.answered + 1 then call('hset', profile(id), 'claim', request.claim) end
return items
`);

/** Gives 0, and changes nothing, if the item is no longer held. So it can be sent again. */
export const SETTLE = new Script<number>(`${SHARED}
local label, entry = unpackItem(ARGV[3])
local queue = key('queue', label.queue)
-- It throws on a key of another type, while the item is still held.
if request.outcome ~= 'done' then call('llen', request.outcome == 'failed' and key('failed') or queue) end
if call('lrem', holding(request.consumer), 1, ARGV[3]) == 0 then return 0 end
call('del', key('worker', label.worker))

local function count(name)
  call('incr', key('stat', name))
  call('incr', key('stat', name, request.worker.id))
  call('incr', key('stat', name, request.worker.name))
end

if request.outcome == 'released' then
  local ahead = ARGV[4] and select(2, unpackItem(ARGV[4]))
  if not ahead or call('linsert', queue, 'after', ahead, entry) <= 0 then call('lpush', queue, entry) end
  call('sadd', key('queues'), label.queue)
  return 1
end
if request.outcome == 'failed' then
  call('rpush', key('failed'), ARGV[4])
  count('failed')
end
count('processed')
return 1
`);

/** Gives 1 if there is more to give back. */
export const LEAVE = new Script<number>(`${SHARED}
return retire(request.consumer) and 0 or 1
`);

/** Retires one other consumer whose lease has ended. Gives 0 if there was none. */
export const RECOVER = new Script<number>(`${SHARED}
for _, id in ipairs(call('zrangebyscore', consumers, '-inf', now(), 'limit', 0, 2)) do
  -- The caller is alive, however late its heartbeat is.
  if id ~= request.consumer then
    retire(id)
    return 1
  end
end
return 0
`);
