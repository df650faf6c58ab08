import { PARTS_OF_A_WINDOW, WHOLE_QUEUE } from "../../layout.js";
import { lua } from "../script.js";
import { INDEXES } from "./indexes.js";
import { LEDGER } from "./ledger.js";

export const LIMITS = lua(LEDGER, INDEXES)`
local WHOLE_QUEUE = '${WHOLE_QUEUE}'

local function partPlace(queue, tenant, expiresAt)
  return placeOf(queue, tenant, string.format('%016.0f', expiresAt))
end

local function partsAfter(queue, tenant, after)
  local _, last = startingWith(placeOf(queue, tenant))
  local parts = call('ZRANGEBYLEX', key('spending'), '[' .. partPlace(queue, tenant, after + 1), last)
  for at, entry in ipairs(parts) do
    local expiresAt, firstAt, spentAt, cost = string.match(entry, '(%d+)\31(%d+)\31(%d+)\31(%d+)$')
    parts[at] = { expiresAt = expiresAt + 0, firstAt = firstAt + 0, spentAt = spentAt + 0, cost = cost + 0 }
  end
  return parts
end

local function writePart(queue, tenant, part)
  local place = partPlace(queue, tenant, part.expiresAt)
  if part.cost <= 0 then return deleteEntry('spending', place) end
  writeEntry('spending', place, { int(part.firstAt), int(part.spentAt), int(part.cost) }, part.expiresAt)
end

-- Gives the cost that counts, and when the earliest of it was spent.
local function spent(queue, tenant, per)
  local cost, since = 0, nil
  for _, part in ipairs(partsAfter(queue, tenant, now)) do
    if part.spentAt > now - per then cost, since = cost + part.cost, math.min(since or math.huge, part.spentAt) end
  end
  return cost, since
end

local function spend(queue, tenant, per, cost, at)
  local length = math.ceil(per / ${PARTS_OF_A_WINDOW})
  local part = { expiresAt = at - at % length + length + per, firstAt = at, spentAt = at, cost = cost }
  local earlier = partsAfter(queue, tenant, part.expiresAt - 1)[1]
  if earlier and earlier.expiresAt == part.expiresAt then
    part.firstAt, part.spentAt = math.min(at, earlier.firstAt), math.max(at, earlier.spentAt)
    part.cost = cost + earlier.cost
  end
  writePart(queue, tenant, part)
end

local function refund(queue, tenant, cost, at)
  for _, part in ipairs(partsAfter(queue, tenant, at)) do
    if part.firstAt <= at and at <= part.spentAt then
      part.cost = part.cost - cost
      return writePart(queue, tenant, part)
    end
  end
end

local function countRunning(queue, tenant)
  return tenant and countOf('runningByTenant', queue, tenant) or countIn(queue, RUNNING)
end

-- What is left of one limit, through one claim. The whole queue's has no tenant.
local function newAllowance(queue, tenant, limit)
  local allowance = { tenant = tenant or WHOLE_QUEUE, rate = limit.rate, room = math.huge, earlier = 0, cost = 0 }
  if limit.concurrency then allowance.room = math.max(0, limit.concurrency - countRunning(queue, tenant)) end
  if limit.rate then allowance.earlier, allowance.since = spent(queue, allowance.tenant, limit.rate.per) end
  return allowance
end

local function allows(allowance, cost)
  if allowance.room <= 0 then return false end
  local rate, used = allowance.rate, allowance.earlier + allowance.cost
  if not rate or used == 0 or used + cost <= rate.max then return true end
  allowance.retryAt = (allowance.since or now) + rate.per
  return false
end

local function draw(allowance, cost)
  allowance.room, allowance.cost = allowance.room - 1, allowance.cost + cost
end
`;
