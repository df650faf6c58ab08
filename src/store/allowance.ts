import type { ParsedLimit } from "../model/limit.js";
import { PARTS_OF_A_WINDOW } from "./layout.js";

/** What counts against a rate, and when the earliest of it was spent. */
export interface Spent {
  cost: number;
  since: number | null;
}

export interface Usage {
  now: number;
  running(): number;
  spent(per: number): Spent;
}

/** What is left of one limit, through one claim. */
export class Allowance {
  /** Or `WHOLE_QUEUE`. */
  readonly tenant: string;
  readonly rate: ParsedLimit["rate"];
  /** When its rate next frees some budget, once that rate has held a job back. */
  retryAt: number | null = null;
  readonly #now: number;
  readonly #earlier: Spent;
  #room: number;
  #cost = 0;

  constructor(tenant: string, { concurrency, rate }: ParsedLimit, usage: Usage) {
    this.tenant = tenant;
    this.rate = rate;
    this.#now = usage.now;
    this.#room = concurrency === undefined ? Infinity : concurrency && concurrency - usage.running();
    this.#earlier = rate ? usage.spent(rate.per) : { cost: 0, since: null };
  }

  get room(): number {
    return Math.max(0, this.#room);
  }

  allows(cost: number): boolean {
    if (this.#room <= 0) return false;
    const used = this.#earlier.cost + this.#cost;
    if (!this.rate || used === 0 || used + cost <= this.rate.max) return true;
    this.retryAt = (this.#earlier.since ?? this.#now) + this.rate.per;
    return false;
  }

  take(cost: number): void {
    this.#room--;
    this.#cost += cost;
  }

  /** What to add to the rate's spending, if anything. */
  spending(startsWithin: number): { expiresAt: number; at: number; cost: number } | undefined {
    if (!this.rate || this.#cost === 0) return undefined;
    const { per } = this.rate;
    const part = Math.ceil(per / PARTS_OF_A_WINDOW);
    const at = this.#now + startsWithin;
    return { expiresAt: at - (at % part) + part + per, at, cost: this.#cost };
  }
}

export function firstRetry(allowances: Allowance[]): number | null {
  const first = allowances.reduce((time, { retryAt }) => Math.min(time, retryAt ?? Infinity), Infinity);
  return first === Infinity ? null : first;
}
