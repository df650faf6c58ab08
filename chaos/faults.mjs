import { LEASE, now, sleep } from "./rules.mjs";

const HOUR = 3_600_000;

/** Each lasts about `ms`. Those of an actor are given one that has no other fault. */
const OF_ACTORS = {
  async kill(actor, ms) {
    await actor.kill();
    await sleep(ms / 4);
    actor.start();
  },
  async freeze(actor, ms) {
    actor.signal("SIGSTOP");
    await sleep(LEASE + ms);
    actor.signal("SIGCONT");
  },
  /** A worker that wakes from a freeze often notices its loss in time. This one does not, and only the fence stops it. */
  async block(actor, ms) {
    actor.order({ block: { at: now(), ms: 2 * LEASE + ms / 2 } });
    await sleep(2 * LEASE + ms);
  },
  async skew(actor, ms) {
    actor.order({ skew: ms % 2 ? HOUR : -HOUR });
    await sleep(2 * ms);
    actor.order({ skew: 0 });
  },
};

const OF_LINKS = {
  async cut({ proxy }) {
    proxy.cutAll();
  },
  /** What was sent arrives late. */
  async stall({ proxy }, ms) {
    proxy.hold();
    await sleep(2 * ms);
    proxy.restore();
  },
  /** It never arrives, and nobody is told. */
  async silence({ proxy }, ms) {
    proxy.silence();
    await sleep(2 * ms);
    proxy.restore();
    proxy.cutAll();
  },
};

const OF_DATABASE = {
  restart: (database, ms) => database.restart(() => sleep(ms / 3)),
  fill: (database, ms) => database.fill(() => sleep(ms)),
};

/** The seed decides the kinds, their targets and their lengths. Each kind comes once before any comes again. */
export function planFaults(count, random, database, actors) {
  const kinds = ["kill", "kill", "freeze", "block", "skew"];
  if (database.server) kinds.push(...Object.keys(OF_LINKS), "restart");
  if (database.canFill) kinds.push("fill");
  // Most can go wrong where a job is held.
  const workers = actors.filter(({ settings }) => settings.role === "worker");
  let deck = [];
  return Array.from({ length: count }, () => {
    if (deck.length === 0) deck = [...kinds];
    const [kind] = deck.splice(random(deck.length), 1);
    const victims = kind === "block" ? workers : [...actors, ...workers];
    const target = kind in OF_DATABASE ? database : victims[random(victims.length)];
    const [strike, ms] = [{ ...OF_ACTORS, ...OF_LINKS, ...OF_DATABASE }[kind], 300 + random(2700)];
    return { kind, target, strike: () => strike(target, ms) };
  });
}
