// All that a program can depend on, one line each: declarations, commands and flags, routes, and configuration keys.
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import ts from "typescript";
import { createProgram } from "../../dist/cli/program.js";
import { ROUTES } from "../../dist/server/routes/index.js";

const readJson = (path) => JSON.parse(readFileSync(path, "utf8"));
const printer = ts.createPrinter({ removeComments: true });

function declarations() {
  const entries = Object.entries(readJson("package.json").exports).map(([path, file]) => [
    `aftercommit${path.slice(1)}`,
    file,
  ]);
  const typesOf = (file) => resolve(file.replace(/\.js$/, ".d.ts"));
  const roots = entries.filter(([, file]) => file.endsWith(".js")).map(([, file]) => typesOf(file));
  const program = ts.createProgram(roots, { module: ts.ModuleKind.NodeNext, noLib: true, types: [] });
  const checker = program.getTypeChecker();
  const [lines, reached] = [entries.map(([path]) => `import ${path}`), new Set()];

  const reach = (symbol) => {
    const target = symbol && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    for (const node of target?.declarations ?? []) {
      const isTop = ts.isSourceFile(node.parent) || ts.isVariableDeclaration(node);
      if (isTop && node.getSourceFile().fileName.startsWith(resolve("dist"))) reached.add(node);
    }
  };
  for (const [path, file] of entries.filter(([, file]) => file.endsWith(".js"))) {
    for (const symbol of checker.getExportsOfModule(
      checker.getSymbolAtLocation(program.getSourceFile(typesOf(file))),
    )) {
      lines.push(`import ${path} ${symbol.name}`);
      reach(symbol);
    }
  }
  // A type that a signature names counts, whether or not it is exported. The loop also reaches what it adds.
  for (const node of reached) {
    const visit = (child) =>
      void (ts.isIdentifier(child) ? reach(checker.getSymbolAtLocation(child)) : child.forEachChild(visit));
    visit(node);
    const print = (part) => printer.printNode(ts.EmitHint.Unspecified, part, node.getSourceFile()).replace(/\s+/g, " ");
    const whole = print(node).replace(/^(export |default |declare )+/, "");
    if (!node.members) lines.push(whole);
    else {
      const head = [node.name.text, ...[node.typeParameters ?? [], node.heritageClauses ?? []].flat().map(print)];
      lines.push(head.join(" "), ...node.members.map((member) => `${node.name.text} ${print(member)}`));
    }
  }
  return lines.filter((line) => !line.endsWith("#private;"));
}

function commands(command, path = command.name()) {
  const words = [
    ...command.registeredArguments.map((one) => `<${one.name()}>`),
    ...command.options.map(({ flags }) => flags),
  ];
  const own = ["", ...words].map((word) => `$ ${path} ${word}`.trim());
  return [...own, ...command.commands.flatMap((inner) => commands(inner, `${path} ${inner.name()}`))];
}

function keysOf(schema, path, defs = {}) {
  const own = schema.$ref ? defs[schema.$ref.split("/").at(-1)] : schema;
  const inner = [
    ...Object.entries(own.properties ?? {}).map(([key, one]) => [one, `${path}.${key}`]),
    ...(own.items ? [[own.items, `${path}[]`]] : []),
    ...(typeof own.additionalProperties === "object" ? [[own.additionalProperties, `${path}.*`]] : []),
    ...(own.anyOf ?? []).map((one) => [one, path]),
  ];
  return [path, ...inner.flatMap(([one, at]) => keysOf(one, at, defs))];
}

function routes() {
  return ROUTES.flatMap(({ method, path, role, input = {}, reply = {} }) => [
    `${method} ${path} for ${role ?? "everyone"}`,
    ...keysOf({ properties: input }, `${method} ${path} input`).slice(1),
    ...keysOf(reply, `${method} ${path} reply`).slice(1),
  ]);
}

export function surface() {
  const config = readJson("config.schema.json");
  const all = [declarations(), commands(createProgram()), routes(), keysOf(config, "config", config.$defs)];
  return all.flatMap((lines) => [...new Set(lines)].sort());
}
