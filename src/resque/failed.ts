import { AftercommitError } from "../model/errors.js";
import { checkNoOptions, invalidOption } from "../model/options.js";
import { entryOf, type ResqueFailure, readFailure, UNREADABLE } from "./failure.js";
import type { Link } from "./link.js";
import { type ResquePage, readPage } from "./page.js";
import { Script } from "./script.js";

const TAKE_OUT = new Script<number>(`
-- It throws on a key of another type, while nothing has changed yet.
if request.queue then call('llen', key('queue', request.queue)) end
local found = call('lrem', key('failed'), 1, ARGV[3])
if found == 1 and request.queue then enqueue(request.queue, ARGV[4]) end
return found
`);

const CLEAR = new Script<number>(`
local count = call('llen', key('failed'))
call('unlink', key('failed'))
return count
`);

/** A failure is found by its content, since its position changes whenever someone removes another. */
export class ResqueFailures {
  readonly #link: Link;

  /** @internal */
  constructor(link: Link) {
    this.#link = link;
  }

  count(): Promise<number> {
    return this.#link.read("llen", "failed");
  }

  /** Oldest first. */
  async list(page: ResquePage = {}): Promise<ResqueFailure[]> {
    return (await this.#link.read<Buffer[]>("lrange", "failed", ...readPage(page, "failed.list"))).map(readFailure);
  }

  /** Moves its job to the end of its queue. False if the failure is no longer listed. */
  async retry(failure: ResqueFailure): Promise<boolean> {
    const record = recordOf(failure);
    const [{ queue, class: className }, entry] = [readFailure(record), entryOf(record)];
    if (!queue || !entry || className === UNREADABLE) {
      const message = "This failure holds no job with a queue, so it can only be removed.";
      throw new AftercommitError("INVALID_ARGUMENT", message, { field: "failure" });
    }
    return (await this.#link.run(TAKE_OUT, { queue }, [record, entry])) === 1;
  }

  /** False if it is no longer listed. */
  async remove(failure: ResqueFailure): Promise<boolean> {
    return (await this.#link.run(TAKE_OUT, {}, [recordOf(failure)])) === 1;
  }

  /** Gives how many there were. */
  async clear(): Promise<number>;
  async clear(options?: unknown): Promise<number> {
    checkNoOptions(options, "failed.clear");
    return this.#link.run(CLEAR);
  }
}

function recordOf(failure: ResqueFailure): Buffer {
  if (failure?.record instanceof Uint8Array) return Buffer.from(failure.record);
  throw invalidOption("failure", "an item of failed.list()", failure);
}
