import type { Row } from "../../model/job.js";
import { literal } from "./sql.js";

const FIRST_STRIDE = 4;
const LONGEST_STRIDE = 256;

/**
 * The first `limit` distinct values of an index's first column, with one seek for each. Neither server can be made to
 * skip through an index, so each seek starts from a variable that the one before has set. SET would lock the rows.
 */
export async function walk(
  send: (statements: string[]) => Promise<Row[][]>,
  table: string,
  column: string,
  { from, to }: { from: string; to: string },
  limit: number,
): Promise<string[]> {
  const values: string[] = [];
  for (let stride = FIRST_STRIDE; values.length < limit; stride = Math.min(stride * 4, LONGEST_STRIDE)) {
    const variables = Array.from({ length: Math.min(stride, limit - values.length) }, (_, at) => `@walk${at}`);
    const start = values.length === 0 ? from : `> ${literal(values.at(-1))}`;
    const seeks = variables.map(
      (variable, at) => `select (select ${column} from ${table}
        where ${column} ${at === 0 ? start : `> ${variables[at - 1]}`} and ${column} ${to} order by ${column} limit 1) into ${variable}`,
    );
    const [row] = (await send([...seeks, `select ${variables}`])).at(-1)!;
    const found = Object.values(row!).filter((value) => value !== null) as string[];
    values.push(...found);
    if (found.length < variables.length) break;
  }
  return values;
}
