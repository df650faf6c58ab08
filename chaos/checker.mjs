// Reads a history afterwards. Each check gives what it has found wrong.
import { LIMIT, MAX_LAG, TENANT_LIMIT } from "./rules.mjs";

/** Between the clock of the history and the store's, which counts whole milliseconds. */
const SLACK = 5;

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) (groups.get(keyOf(item)) ?? groups.set(keyOf(item), []).get(keyOf(item))).push(item);
  return groups;
}

/** An attempt that left an effect held its job from start to end, so these cannot have outnumbered a limit. */
function* overlaps(effects, most, what) {
  let open = [];
  for (const effect of effects.toSorted((a, b) => a.from - b.from)) {
    open = [...open.filter(({ to }) => to > effect.from), effect];
    if (open.length > most) yield `${what} ran ${open.map(({ n }) => n).join(", ")} at once`;
  }
}

/** True, false, or undefined where the writer got no answer and no row tells. */
function fateOf({ id, isCommitted, usesTx }, { tables }) {
  return isCommitted || (usesTx ? tables.placed.has(id) : undefined);
}

const CHECKS = {
  *"no committed job is lost"(history, { hasRun }) {
    // These come first, as the report is cut short and they tell a stall from a loss.
    for (const [queue, counts] of Object.entries(history.stuck)) yield `${queue} still has ${JSON.stringify(counts)}`;
    for (const write of history.writes.values()) {
      const missing = write.names.filter((n) => !hasRun(write, n));
      if (missing.length > 0 && fateOf(write, history)) yield `${missing} never ran`;
      else if (missing.length > 0 && missing.length < write.names.length) yield `only a part of ${write.id} ran`;
      if (write.isCommitted && write.usesTx && !history.tables.placed.has(write.id))
        yield `the row of ${write.id} is gone`;
    }
  },

  *"no rolled-back job runs"(history, { hasRun }) {
    for (const write of history.writes.values()) {
      const isUndone = write.undoes || fateOf(write, history) === false;
      if (isUndone && write.names.some((n) => hasRun(write, n))) yield `${write.id} ran`;
    }
  },

  *"each effect happens once"({ tables }, { byName }) {
    for (const [n, effects] of byName) if (effects.length > 1) yield `${n} has ${effects.length} effects`;
    if (tables && tables.changes !== tables.version) yield `${tables.version} updates left ${tables.changes} changes`;
  },

  *"no order is broken"({ effects, writes }, { byName }) {
    for (const [key, line] of groupBy(effects, ({ orderKey }) => orderKey)) {
      if (key === undefined) continue;
      yield* overlaps(line, 1, `the key ${key}`);
      for (const [at, { n, place }] of line.entries()) if (place < line[at - 1]?.place) yield `${n} was overtaken`;
    }
    for (const { n, from, after = [] } of effects)
      for (const parent of after) if (!(byName.get(parent)?.[0].to <= from)) yield `${n} began before ${parent} ended`;
    for (const { names, at, delay } of writes.values())
      for (const n of delay ? names : []) if (byName.get(n)?.[0].from < at + delay - SLACK) yield `${n} began early`;
  },

  *"no limit is broken"({ effects }) {
    const queues = groupBy(effects, ({ queue }) => queue);
    const limited = queues.get("limited") ?? [];
    yield* overlaps(limited, LIMIT.concurrency, "the limited queue");
    for (const [tenant, own] of groupBy(queues.get("fair") ?? [], ({ tenant }) => tenant))
      yield* overlaps(own, TENANT_LIMIT.concurrency, tenant);
    // A rate counts a job at its claim. Those that were claimed before a span can start in it, if their process stalls.
    const [starts, most] = [limited.map(({ from }) => from).sort((a, b) => a - b), LIMIT.rate.max + LIMIT.concurrency];
    for (const [at, start] of starts.entries())
      if (starts[at + most] - start < LIMIT.rate.per - SLACK) yield `${most + 1} jobs began within the rate's span`;
  },

  *"no cached value is stale past its bound"({ raised, reads }) {
    const known = raised.toSorted((a, b) => a.at - b.at);
    for (const [cache, bound] of Object.entries({ shared: 0, tiered: MAX_LAG })) {
      let [next, least] = [0, 0];
      for (const read of reads.filter((one) => one.cache === cache).sort((a, b) => a.since - b.since)) {
        for (; known[next]?.at < read.since - bound; next++) least = Math.max(least, known[next].version);
        if (read.version < least) yield `${read.actor} read ${read.version} from the ${cache} cache, after ${least}`;
      }
    }
  },

  *"no process ends by itself"({ crashes }) {
    for (const { actor, errors } of crashes) yield `${actor}: ${errors}`;
  },
};

/** By check, its findings. */
export function check(history) {
  const byName = groupBy(history.effects, ({ n }) => n);
  const hasRun = ({ isSeen }, n) => (isSeen ? history.seen : byName).has(n);
  return Object.fromEntries(Object.entries(CHECKS).map(([name, run]) => [name, [...run(history, { byName, hasRun })]]));
}
