import { lua } from "../script.js";
import { CORE } from "./core.js";

/** Work that may span partitions, so that a client must do it: see resolve.ts. It is due by the server's own clock. */
export const TASKS = lua(CORE)`
local function addTask(...)
  call('ZADD', key('tasks'), 0, table.concat({ nextNumber(), ... }, INNER))
  hint('parent')
end

local function hasTasks()
  return exists(key('ended')) or #call('ZRANGEBYSCORE', key('tasks'), '-inf', serverNow, 'LIMIT', 0, 1) > 0
end
`;
