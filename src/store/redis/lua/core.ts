import { AHEAD, AWAITING, IN_LINE, STATE } from "../../layout.js";
import { PARENT_FAILED } from "../../store.js";
import { lua } from "../script.js";

const states = Object.entries(STATE).map(([name, state]) => `local ${name.toUpperCase()} = ${state}`);

/**
 * Every key of a partition starts with the script's one declared key, which never exists. So a node that is giving the
 * slot away refuses every script, and none sees half of the keys.
 *
 * Lua orders text by the server's locale, so only ids are compared here.
 */
export const CORE = lua()`
${states.join("\n")}
local AWAITING, AHEAD, IN_LINE, PARENT_FAILED = ${AWAITING}, ${AHEAD}, ${IN_LINE}, ${PARENT_FAILED}
local INNER, OUTER = '\31', '\30'
local BASE, PARTITION, CHANNEL, SENDER = KEYS[1], ARGV[2], ARGV[4], ARGV[5]
local call = redis.call

local time = call('TIME')
local microseconds = time[1] * 1000000 + time[2]
local serverNow = math.floor(microseconds / 1000)
local now = tonumber(ARGV[3]) or serverNow

local function key(name, owner)
  return owner and BASE .. name .. ':' .. owner or BASE .. name
end

local function exists(name)
  return call('EXISTS', name) == 1
end

-- tostring keeps 14 digits. The sum turns -0 into 0.
local function int(number)
  return string.format('%.0f', number + 0)
end

local function split(text)
  local parts = {}
  for part in string.gmatch(text .. INNER, '([^\31]*)\31') do parts[#parts + 1] = part end
  return parts
end

-- The bounds of the members that start with a prefix. UTF-8 has no byte 255.
local function startingWith(prefix)
  return '[' .. prefix, '(' .. prefix .. '\255'
end

local function firstStartingWith(set, prefix, count)
  local from, to = startingWith(prefix)
  return call('ZRANGEBYLEX', set, from, to, 'LIMIT', 0, count)
end

local function append(list, items)
  local size = #list
  for at = 1, #items do list[size + at] = items[at] end
  return list
end

-- unpack overflows the stack at 8,000 values. Gives the replies that are lists, joined.
local function callMany(command, name, args)
  local replies = {}
  for from = 1, #args, 4000 do
    local reply = call(command, name, unpack(args, from, math.min(from + 3999, #args)))
    if type(reply) == 'table' then replies = from == 1 and reply or append(replies, reply) end
  end
  return replies
end

local function within(parent, name)
  local child = parent[name]
  if not child then
    child = {}
    parent[name] = child
  end
  return child
end

-- It follows the clock, so that no number comes again after the server has lost its last writes.
local sequence, tens
local DIGITS = { [0] = '0', '1', '2', '3', '4', '5', '6', '7', '8', '9' }
local function nextNumber(suffix)
  sequence = sequence and sequence + 1 or math.max(microseconds, (tonumber(call('GET', key('sequence'))) or 0) + 1)
  -- Formatting a number is the slowest part of an enqueue, so it is done for one in ten.
  local ones = sequence % 10
  if ones == 0 or not tens then tens = int((sequence - ones) / 10) end
  return tens .. DIGITS[ones] .. (suffix or '')
end

local hints, hinted = {}, {}
local function hint(kind, queue)
  local seen = within(hinted, kind)
  if seen[queue or ''] then return end
  seen[queue or ''] = true
  hints[#hints + 1] = { kind = kind, queue = queue }
end

local beforeReply = {}
local function run(main)
  local reply = main(cjson.decode(ARGV[1]))
  for _, step in ipairs(beforeReply) do step() end
  if sequence then call('SET', key('sequence'), int(sequence)) end
  if #hints == 0 then return { reply or false } end
  local message = cjson.encode({ from = SENDER, hints = hints })
  -- A user who may not publish loses only the wake-up.
  if CHANNEL ~= '' then redis.pcall('PUBLISH', CHANNEL, message) end
  return { reply or false, message }
end
`;
