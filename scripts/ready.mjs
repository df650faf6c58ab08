// Makes a fresh clone runnable: installs what is missing, and builds what has changed.
import { readdirSync, statSync } from "node:fs";
import { installOnce } from "./install.mjs";

const root = new URL("..", import.meta.url);
installOnce(root, (run) => run("npm ci --include=dev --no-audit --no-fund"));

const changedAt = (path) => statSync(new URL(path, root), { throwIfNoEntry: false })?.mtimeMs ?? 0;
const sources = readdirSync(new URL("src", root), { recursive: true }).map((path) => `src/${path}`);
// The build writes that file last, so one that failed is made again.
if (sources.some((path) => changedAt(path) > changedAt("dist/console/icon.svg"))) await import("./build.mjs");
