// InnoDB sets room aside for a page split only in a file of 1 MiB or more. In a smaller one, a full disk can fail a
// split half way: MariaDB 10.11 then loses the row and corrupts the indexes, or crashes as MySQL 8.4 does.
// A file never shrinks, so rows that come and go make it safe. That is worth 10 MiB for a busy table with many indexes.
import type { Names } from "./names.js";

/** Both servers stop a recursion at 1,000 by default. */
const countTo = (last: number): string =>
  `with recursive counted (n) as (select 1 union all select n + 1 from counted where n < ${last})`;
const FILLER = "repeat('-', 1700)";

/** No queue has an empty name, and a negative id leaves the counter alone. A dedup key is in each of three indexes. */
export function ballast({ job, dedup }: Names): string[] {
  return [
    `insert ignore into ${job} (id, queue, state, position, priority, created_at, run_at, size, payload)
  ${countTo(700)}
  select -n, '', 0, 0, 0, 0, 0, 0, ${FILLER} from counted;`,
    `delete from ${job} where id < 0;`,
    `insert ignore into ${dedup} (queue, tenant, \`key\`, check_at)
  ${countTo(240)}
  select '', '', concat(n, ${FILLER}), 0 from counted;`,
    `delete from ${dedup} where queue = '';`,
  ];
}
