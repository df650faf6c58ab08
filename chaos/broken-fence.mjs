import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Each makes a store accept an outcome from a worker that no longer holds the job. */
const BREAKS = [
  ["sqlite/settle", /claim = \? and state = \$\{STATE.running\}/g, "? is not null"],
  ["postgres/finish", /raise 'A job is no longer held[^;]*;/g, "null;"],
  ["mysql/settle", /matched !== runs\[at\]\.length/g, "false"],
  ["redis/settle", /job.state == RUNNING and job.claim == run.claim then return/g, "true then return"],
];

/** Gives the `dist` of a scratch copy, which is removed at the exit. */
export function withBrokenFence(checkout) {
  const copy = mkdtempSync(join(tmpdir(), "aftercommit-unfenced-"));
  process.once("exit", () => rmSync(copy, { recursive: true }));
  for (const part of ["package.json", "dist"]) cpSync(join(checkout, part), join(copy, part), { recursive: true });
  symlinkSync(join(checkout, "node_modules"), join(copy, "node_modules"));
  for (const [name, fence, without] of BREAKS) {
    const file = join(copy, "dist/store", `${name}.js`);
    const text = readFileSync(file, "utf8");
    if (!text.match(fence)) throw new Error(`The fence of ${name} is no longer where it was.`);
    writeFileSync(file, text.replace(fence, without));
  }
  return join(copy, "dist");
}
