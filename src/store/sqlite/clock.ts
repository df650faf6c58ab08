import type { Connection } from "./connection.js";

export const SQL_CLOCK = "cast(round((julianday('now') - 2440587.5) * 86400000) as integer)";

const TOLERANCE = 5;

/**
 * The database's time. Date.now() reads the same clock without a statement, unless a program has replaced
 * it. So it stands in for as long as it keeps step with the monotonic clock, since it last agreed.
 */
export class Clock {
  #agreedOffset = Infinity;

  now(sql: Connection): number {
    const wall = Date.now();
    const offset = wall - performance.now();
    if (Math.abs(offset - this.#agreedOffset) < TOLERANCE) return wall;
    const now = sql.query(`select ${SQL_CLOCK} as now`)[0]!.now as number;
    if (Math.abs(now - wall) < TOLERANCE) this.#agreedOffset = offset;
    return now;
  }
}
