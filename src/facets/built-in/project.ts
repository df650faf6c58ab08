import { createRequire } from "node:module";
import jsonc from "jsonc-parser";
import { BASE_NAME, EXTENSIONS } from "../../config/files.js";
import type { Facet, FacetProject } from "../facet.js";

const OWN: { version: string; devDependencies: Record<string, string> } = createRequire(import.meta.url)(
  "../../../package.json",
);

/** In the version that this package is tested with, unless the project has it under any heading. */
export function addDependency(project: FacetProject, name: string, heading = "dependencies"): void {
  const manifest = jsonc.parse(project.read("package.json") ?? "{}") ?? {};
  if (["dependencies", "devDependencies", "optionalDependencies"].some((one) => manifest[one]?.[name])) return;
  project.merge("package.json", { [heading]: { [name]: OWN.devDependencies[name] ?? `^${OWN.version}` } });
  project.note('Run "npm install".');
}

/** The stem's file, with whichever ending. */
export function findConfig(project: FacetProject, stem: string): string | undefined {
  return EXTENSIONS.map((ending) => stem + ending).find((path) => project.read(path) !== undefined);
}

export const base: Facet = {
  description: "A package.json and a configuration, where there is none.",
  add(project) {
    addDependency(project, "aftercommit");
    if (findConfig(project, BASE_NAME)) return;
    project.write(
      `${BASE_NAME}.yaml`,
      "# yaml-language-server: $schema=./node_modules/aftercommit/config.schema.json\nqueues: {}\n",
    );
  },
};

const PLAIN_PATH = /^\w[\w./-]*$/;

export const types: Facet = {
  description: "Scripts that generate types and docs, and check that they are up to date.",
  requires: ["base"],
  options: {
    out: { description: "the folder (default: the configuration's, or generated)", pattern: PLAIN_PATH },
    model: { description: 'also for a data model: "database", or a file of CSN', pattern: PLAIN_PATH },
  },
  add(project) {
    const flags = Object.entries(project.options).map(([name, value]) => ` --${name} ${value}`);
    const generate = `aftercommit generate${flags.join("")}`;
    project.merge("package.json", { scripts: { generate, "generate:check": `${generate} --check` } });
    for (const name of ["@types/node", "typescript"]) addDependency(project, name, "devDependencies");
    // A project's own settings may come from another file, so none is added to them.
    if ((project.read("tsconfig.json") ?? project.read("jsconfig.json")) === undefined) {
      const compilerOptions = {
        module: "nodenext",
        strict: true,
        allowJs: true,
        noEmit: true,
        skipLibCheck: true,
        types: ["node"],
      };
      project.merge("tsconfig.json", { compilerOptions });
    }
    project.note(
      'Once there is a queue, a topic, a schema or a model, run "npm run generate", and "npm run generate:check" in CI.',
    );
  },
};

/** With no shell or npm in between, SIGTERM reaches the workers. */
export const WORK = ["node_modules/.bin/aftercommit", "work"];

export const docker: Facet = {
  description: "A Dockerfile that runs the workers.",
  requires: ["base"],
  options: { node: { description: "the version of Node.js", default: "22", pattern: /^\d+(\.\d+)*$/ } },
  add(project) {
    const { node } = project.options;
    project.write(
      "Dockerfile",
      `# The full image can compile SQLite's driver, where no binary fits.
FROM node:${node} AS dependencies
WORKDIR /app
COPY package*.json ./
RUN npm install --omit=dev

FROM node:${node}-slim
WORKDIR /app
COPY --from=dependencies /app/node_modules node_modules
COPY . .
RUN mkdir /data && chown node /data
USER node
CMD ${JSON.stringify(WORK)}
`,
    );
    project.write(".dockerignore", `${["node_modules", ".git", ".env*", "*.db", "*.db-*"].join("\n")}\n`);
  },
};
