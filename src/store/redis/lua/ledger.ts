import { lua } from "../script.js";
import { CORE } from "./core.js";

/**
 * Entries that can be found by the start of their place, and by the time at which pruning should look at them. The
 * ledgers are "dedup" and "spending", and a place starts with a queue and a tenant.
 */
export const LEDGER = lua(CORE)`
local function placeOf(...)
  return table.concat({ ... }, INNER) .. INNER
end

local function readEntry(ledger, place)
  local entry = firstStartingWith(key(ledger), place, 1)[1]
  return entry and split(string.sub(entry, #place + 1))
end

local function deleteEntry(ledger, place)
  call('ZREMRANGEBYLEX', key(ledger), startingWith(place))
  call('ZREM', key(ledger, 'due'), place)
end

local function writeEntry(ledger, place, values, dueAt)
  call('ZREMRANGEBYLEX', key(ledger), startingWith(place))
  call('ZADD', key(ledger), 0, place .. table.concat(values, INNER))
  call('ZADD', key(ledger, 'due'), int(dueAt), place)
end
`;
