// Each language spells a job in its own way, so entries are compared as values, and removed by their own bytes.
import { randomUUID } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { parseExactJson } from "../schema/exact-json.js";
import { delayedSeconds } from "./delayed.js";
import { encodeArgs, type Job, readJob } from "./entry.js";
import type { Link } from "./link.js";
import { CHUNK, Script } from "./script.js";

// Marking them first needs one pass over the list, where removing each by its value would need one each.
const REMOVE = new Script<number>(`
local list, doomed, count = key(request.list), {}, 0
for index = 3, #ARGV do doomed[ARGV[index]] = true end
local entries = call('lrange', list, -request.kept - ${CHUNK}, -request.kept - 1)
for index, entry in ipairs(entries) do
  if doomed[entry] then
    call('lset', list, index - #entries - request.kept - 1, request.mark)
    if request.second then call('srem', key('timestamps', entry), request.list) end
    count = count + 1
  end
end
if count > 0 then call('lrem', list, -count, request.mark) end
if request.second and call('exists', list) == 0 then call('zrem', key('delayed_queue_schedule'), request.second) end
return count
`);

export async function remove(link: Link, queue: string, className: string, args: unknown): Promise<number> {
  const wanted: unknown = args === undefined ? undefined : JSON.parse(encodeArgs(args));
  const matches = (job: Job): boolean =>
    job.class === className && (!wanted || (isDeepStrictEqual(job.args, wanted) && isExact(job.text)));
  const matchesDelayed = (job: Job): boolean => job.fields.queue === queue && matches(job);
  let removed = 0;
  // Delayed ones go first, so that one that is promoted meanwhile is found in the queue.
  for await (const seconds of delayedSeconds(link)) {
    const removals = seconds.map((second) => removeFrom(link, `delayed:${second}`, matchesDelayed, second));
    for (const count of await Promise.all(removals)) removed += count;
  }
  return removed + (await removeFrom(link, `queue:${queue}`, matches));
}

/** It counts from the tail. Then neither a pop nor a push can move an unseen entry into the part already seen. */
async function removeFrom(link: Link, list: string, matches: (job: Job) => boolean, second?: string): Promise<number> {
  let removed = 0;
  for (let kept = 0; ; ) {
    const entries = await link.read<Buffer[]>("lrange", list, -kept - CHUNK, -kept - 1);
    if (entries.length === 0) return removed;
    const doomed = entries.filter((entry) => {
      const job = readJob(entry);
      return job !== undefined && matches(job);
    });
    const count = doomed.length && (await link.run(REMOVE, { list, kept, second, mark: randomUUID() }, doomed));
    removed += count;
    kept += CHUNK - count;
  }
}

/** Two large integers can read as the same number. */
function isExact(text: string): boolean {
  try {
    parseExactJson(text);
    return true;
  } catch {
    return false;
  }
}
