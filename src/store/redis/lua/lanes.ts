import { LANES_COMPARED } from "../../layout.js";
import { lua } from "../script.js";
import { JOBS } from "./jobs.js";
import { LIMITS } from "./limits.js";

/** A lane is one tenant's ready jobs, read in growing pieces. */
export const LANES = lua(JOBS, LIMITS)`
-- The next job, if the lane's limit allows it. The claim is likely to take "expected" more.
local function peek(lane, expected)
  local read = #lane.ids
  if lane.next > read and not lane.isWhole and lane.allowance.room > 0 then
    local limit = math.min(math.max(expected, read), lane.allowance.room)
    append(lane.ids, loadJobs(call('ZRANGE', lane.set, read, read + limit - 1)))
    lane.isWhole = #lane.ids < read + limit
  end
  local id = lane.ids[lane.next]
  return id and allows(lane.allowance, jobs[id].cost or 1) and id
end

-- Once round, from the lane after the one that was served last, until visit gives true.
local function eachLane(queue, visit)
  local last = call('HGET', key('turns'), queue)
  for _, range in ipairs(last and { { '(' .. last, '+' }, { '-', '[' .. last } } or { { '-', '+' } }) do
    repeat
      local names = call('ZRANGEBYLEX', key('lanes', queue), range[1], range[2], 'LIMIT', 0, 100)
      for _, name in ipairs(names) do
        if visit(name) then return end
        range[1] = '(' .. name
      end
    until #names < 100
  end
end

-- Gives the lanes that can give a job, in the order of turns. Adds the allowance of every lane that it looked at.
local function findLanes(queue, rules, max, allowances)
  local open, wanted = {}, rules.fair and max or math.max(max, ${LANES_COMPARED})
  eachLane(queue, function(name)
    local allowance = newAllowance(queue, name, rules.named[name == '' and '\1' or name] or rules.others)
    local lane = { name = name, set = laneSet(queue, name), allowance = allowance, ids = {}, next = 1 }
    table.insert(allowances, allowance)
    if peek(lane, 1) then table.insert(open, lane) end
    return #open == wanted
  end)
  return open
end

-- Offers the next job of each lane in turn, until take refuses one.
local function serveInTurn(lanes, share, take)
  while #lanes > 0 do
    local left = {}
    for _, lane in ipairs(lanes) do
      local id = peek(lane, share)
      if id then
        if not take(id, lane) then return end
        lane.next, left[#left + 1] = lane.next + 1, lane
      end
    end
    lanes = left
  end
end

-- Always offers the job that comes first in the whole queue.
local function serveInOrder(lanes, share, take)
  for _, lane in ipairs(lanes) do lane.head = peek(lane, share) end
  while true do
    local first
    for _, lane in ipairs(lanes) do
      if lane.head and (not first or comesBefore(lane.head, first.head)) then first = lane end
    end
    if not first or not take(first.head, first) then return end
    first.next = first.next + 1
    first.head = peek(first, share)
  end
end
`;
