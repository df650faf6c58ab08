// Compiles src/ into a clean dist/. What runs in a browser is bundled with its libraries.
import { execFile } from "node:child_process";
import { chmodSync, cpSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { build } from "vite";

const at = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
const TSC = createRequire(import.meta.url).resolve("typescript/bin/tsc");

const compile = (project) =>
  promisify(execFile)(process.execPath, [TSC, "-p", at(project)]).catch((error) => {
    console.error(error.stdout || error);
    process.exit(1);
  });

const bundle = (name, entry, script) =>
  build({
    configFile: false,
    logLevel: "warn",
    root: at("src/ui"),
    build: {
      outDir: at(`dist/${name}`),
      emptyOutDir: false,
      target: ["chrome123", "firefox124", "safari17.5"],
      license: { fileName: "LICENSES.md" },
      lib: { entry: at(entry), formats: ["es"], fileName: () => script, cssFileName: name },
      rolldownOptions: { output: { minify: true } },
    },
  });

rmSync(at("dist"), { recursive: true, force: true });
await Promise.all([compile("."), compile("src/ui")]);
rmSync(at("dist/ui/console"), { recursive: true });
await bundle("ui", "src/ui/index.ts", "index.js");
await bundle("console", "src/ui/console/main.tsx", "console.js");
cpSync(at("src/ui/ui.css"), at("dist/ui/ui.css"));
for (const file of ["index.html", "icon.svg"]) cpSync(at(`src/ui/console/${file}`), at(`dist/console/${file}`));
chmodSync(at("dist/cli/main.js"), 0o755);
