import { existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { AftercommitError, messageOf } from "../model/errors.js";

/** The text of each file, by its path in the folder. */
export type Output = Map<string, string>;

export interface FileChange {
  path: string;
  change: "new" | "changed" | "removed";
}

/** It lists what was written, so that only such files are ever replaced or removed. */
const MANIFEST = ".generated";

/** Git may have checked it out with other line ends. */
function read(file: string): string | undefined {
  return existsSync(file) ? withCause(file, () => readFileSync(file, "utf8").replaceAll("\r\n", "\n")) : undefined;
}

function withCause<Result>(file: string, run: () => Result): Result {
  try {
    return run();
  } catch (cause) {
    throw new AftercommitError("INVALID_FILE", `${relative("", file)} cannot be used: ${messageOf(cause)}.`, { cause });
  }
}

function ownedIn(folder: string): string[] {
  const paths = read(join(folder, MANIFEST))?.split("\n") ?? [];
  return paths.filter((path) =>
    /^(asyncapi\.json|\.well-known\/open-resource-discovery|(schemas|types|docs|model|ord)(\/[^./\\][^/\\]*)+)$/.test(
      path,
    ),
  );
}

export function compareOutput(folder: string, output: Output): FileChange[] {
  const written = [...output].flatMap(([path, text]): FileChange[] => {
    const present = read(join(folder, path));
    return present === text.replaceAll("\r\n", "\n")
      ? []
      : [{ path, change: present === undefined ? "new" : "changed" }];
  });
  const left = ownedIn(folder).filter((path) => !output.has(path) && existsSync(join(folder, path)));
  return [...left.map((path): FileChange => ({ path, change: "removed" })), ...written];
}

export function writeOutput(folder: string, output: Output): FileChange[] {
  const changes = compareOutput(folder, output);
  const owned = ownedIn(folder);
  const foreign = changes.find(({ path, change }) => change === "changed" && !owned.includes(path));
  if (foreign) {
    const message = `${relative("", join(folder, foreign.path))} was not written by this command, so nothing was changed. Remove it, or choose another --out.`;
    throw new AftercommitError("INVALID_FILE", message);
  }
  const write = (path: string, text: string): void => {
    const file = join(folder, path);
    withCause(file, () => {
      mkdirSync(dirname(file), { recursive: true });
      if (read(file) !== text) writeFileSync(file, text);
    });
  };
  for (const { path } of changes.filter(({ change }) => change === "removed")) remove(folder, path);
  write(MANIFEST, `${[...output.keys()].sort().join("\n")}\n`);
  for (const { path } of changes.filter(({ change }) => change !== "removed")) write(path, output.get(path)!);
  return changes;
}

function remove(folder: string, path: string): void {
  const file = join(folder, path);
  withCause(file, () => rmSync(file));
  for (
    let inner = dirname(path);
    inner !== "." && readdirSync(join(folder, inner)).length === 0;
    inner = dirname(inner)
  ) {
    rmdirSync(join(folder, inner));
  }
}
