import { hash } from "node:crypto";

/** How many entries one command handles, so that Redis is never kept for long. */
export const CHUNK = 500;

const SHARED = String.raw`
local call, request = redis.call, cjson.decode(ARGV[2])

local function key(...) return ARGV[1] .. table.concat({...}, ':') end

local function now()
  local time = call('time')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

local function enqueue(queue, entry)
  call('rpush', key('queue', queue), entry)
  call('sadd', key('queues'), queue)
end

-- Only for looking at. Encoding it again would change numbers and empty lists.
local function decode(entry)
  local ok, job = pcall(cjson.decode, entry)
  -- cjson refuses half of a surrogate pair, which JavaScript writes.
  if not ok then ok, job = pcall(cjson.decode, (entry:gsub('\\u[dD]', '\\u0'))) end
  return ok and type(job) == 'table' and type(job.class) == 'string' and job
end
`;

/** Lua that Redis runs in one step. It finds its `request`, and its entries from ARGV[3] on. */
export class Script<Reply> {
  declare readonly reply: Reply;
  readonly source: string;
  readonly sha: string;

  constructor(source: string) {
    this.source = SHARED + source;
    this.sha = hash("sha1", this.source);
  }
}
