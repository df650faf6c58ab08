import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { typeErrors } from "../support/generated.mjs";
import { expect, test } from "../support/test.mjs";

const read = (path) => readFileSync(path, "utf8");

test("the docs' examples and the uses in types.ts compile, strictly", ({ store }) => {
  // Inside the package, its own name resolves to its published types.
  mkdirSync("test/package/.scratch", { recursive: true });
  const folder = mkdtempSync(resolve("test/package/.scratch/types-"));
  store.onClose(() => rmSync(folder, { recursive: true }));
  const pages = ["README.md", ...readdirSync("docs").map((name) => `docs/${name}`)];
  const examples = pages.flatMap((page) =>
    [...read(page).matchAll(/```ts\n(.*?)```/gs)].map(([, code], index) => {
      const file = join(folder, `${page.replace("/", "-")}-${index + 1}.ts`);
      writeFileSync(file, `${code}\nexport {};`);
      return file;
    }),
  );
  expect(examples.length).toBeGreaterThan(10);
  const flags = "--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2023 --types node".split(
    " ",
  );
  const files = ["test/package/types.ts", "test/package/doc-globals.d.ts", ...examples];
  const { stdout, status } = spawnSync(process.execPath, ["node_modules/typescript/bin/tsc", ...flags, ...files]);
  expect([String(stdout), status]).toEqual(["", 0]);
}, 180_000);

test("the published types hold no any", () => {
  const files = readdirSync("dist", { recursive: true }).filter((name) => name.endsWith(".d.ts"));
  const code = files.map((name) => read(`dist/${name}`).replace(/\/\*.*?\*\//gs, "")).join("\n");
  expect(code).toContain("declare class Client");
  expect(code).not.toMatch(/\bany\b/);
});

test("the published types are sound without skipLibCheck", () => {
  const entries = Object.values(JSON.parse(read("package.json")).exports).filter((path) => path.endsWith(".js"));
  const declarations = entries.map((path) => path.replace(/js$/, "d.ts"));
  expect(typeErrors(".", ...declarations, "--types", "node", "--lib", "es2023,dom")).toBe("");
}, 180_000);
