import { eitherPause, NO_PAUSE, type Pause, pausesAll } from "../model/pause.js";
import { admits } from "../model/pin.js";
import { DEFAULT_POLICY } from "../model/policy.js";
import { limitsOf, rulesOf } from "../model/rules.js";
import type { ClaimedJob, ClaimRequest, Flow } from "../store/store.js";
import type { ActiveQueue, Catalog, StoredQueue } from "./catalog.js";
import type { Context } from "./context.js";
import { toFlow } from "./flow.js";
import type { Pauses } from "./pauses.js";
import type { Poller } from "./poller.js";
import { type Prefetching, prefetchingUnder } from "./prefetching.js";

const TIGHT_FOR = 10_000;

export interface Wish extends Omit<ClaimRequest, "queue" | "version" | "flow"> {
  /** Who else is paused, for this claim alone. */
  without?: Pause | undefined;
}

interface Claim {
  now: number;
  jobs: ClaimedJob[];
  /** Another claim is worth making at once. */
  more: boolean;
  /** When rates count these jobs as starting. */
  spentAt: number | null;
  retryAt: number | null;
}

/** The rules of one queue, as they apply to this process. */
interface Terms {
  stored: StoredQueue;
  pause: Pause;
  flow: Flow | null;
  /** It is paused, or pinned elsewhere. */
  isClosed: boolean;
  hasRate: boolean;
  prefetching: Prefetching;
}

/** Claims jobs under each queue's current rules. */
export class Claims {
  readonly #context: Context;
  readonly #catalog: Catalog;
  readonly #poller: Poller;
  readonly #pauses: Pauses;
  readonly #terms = new WeakMap<ActiveQueue, Terms>();
  readonly #tightAt = new WeakMap<ActiveQueue, number>();

  constructor(context: Context, catalog: Catalog, poller: Poller, pauses: Pauses) {
    this.#context = context;
    this.#catalog = catalog;
    this.#poller = poller;
    this.#pauses = pauses;
  }

  /** A caller that `isHurried` holds slots that others want, and is woken later if the pause callback is slow. */
  async claim(queue: ActiveQueue, { without, ...wish }: Wish, isHurried = false): Promise<Claim> {
    for (;;) {
      const wake = isHurried ? (): void => this.#poller.wakeIn(queue.name, 0) : undefined;
      const asked = this.#pauses.ofQueue(queue.name, wake);
      const pause = asked instanceof Promise ? await asked : asked;
      if (!pause) return { now: this.#context.now(), jobs: [], more: false, spentAt: null, retryAt: null };
      const { stored, flow, isClosed, hasRate, prefetching } = without
        ? this.#newTerms(queue, eitherPause(pause, without))
        : this.#termsOf(queue, pause);
      // A claim of nothing still shows whether the rules have changed.
      const max = isClosed ? 0 : wish.max;
      const timed = this.#context.observer?.isOn ?? false;
      const request = { ...wish, queue: queue.name, version: stored.version, flow, max, timed };
      const { now, jobs, stale, unfinished, retryAt } = await this.#context.backend.claim(request);
      this.#context.setTime(now);
      if (stale) {
        await this.#catalog.read(queue.name);
        continue;
      }
      if (retryAt !== null) this.#poller.wakeIn(queue.name, retryAt - now);
      if (prefetching.isTight(jobs, retryAt !== null)) this.#tightAt.set(queue, performance.now());
      const mayBeCut = jobs.length > 0 && (flow !== null || wish.perKey > 1);
      const more = unfinished || mayBeCut || (jobs.length > 0 && jobs.length === wish.max);
      return { now, jobs, more, spentAt: hasRate ? now + wish.startsWithin : null, retryAt };
    }
  }

  /** It takes nothing. `more` says whether a job could start. */
  probe(queue: ActiveQueue): Promise<Claim> {
    const wish = { max: 1, maxBytes: 1, lease: 0, worker: null, perKey: 1, startsWithin: 0, dryRun: true };
    return this.claim(queue, wish, true);
  }

  /** As of the last claim. */
  isClosed(queue: ActiveQueue): boolean {
    return this.#terms.get(queue)?.isClosed ?? false;
  }

  mayPrefetch(queue: ActiveQueue): boolean {
    const terms = this.#terms.get(queue);
    if (!terms?.flow) return true;
    return terms.prefetching.isAllowed && performance.now() - (this.#tightAt.get(queue) ?? -Infinity) > TIGHT_FOR;
  }

  #termsOf(queue: ActiveQueue, pause: Pause): Terms {
    const known = this.#terms.get(queue);
    if (known?.stored === this.#catalog.latest(queue) && known.pause === pause) return known;
    const terms = this.#newTerms(queue, pause);
    this.#terms.set(queue, terms);
    return terms;
  }

  #newTerms(queue: ActiveQueue, pause: Pause): Terms {
    const stored = this.#catalog.latest(queue);
    // The stored options are the cluster's. A definition's own hold only where the store has lost them.
    const rules = rulesOf({ ...DEFAULT_POLICY, ...queue.definition?.stated, ...stored.stated }, stored.controls);
    if (pause !== NO_PAUSE) rules.pause = eitherPause(rules.pause, pause);
    const isClosed = pausesAll(rules.pause) || !admits(rules.pin, this.#context.identity);
    return {
      stored,
      pause,
      flow: isClosed ? null : toFlow(rules),
      isClosed,
      hasRate: limitsOf(rules).some((limit) => limit.rate),
      prefetching: prefetchingUnder(rules),
    };
  }
}
