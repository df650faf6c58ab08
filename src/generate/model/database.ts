import pluralize from "pluralize";
import { Catalog, type Table, unknownName } from "../../changes/catalog.js";
import type { ForeignKey } from "../../changes/dialect.js";
import { siteOf } from "../../changes/site.js";
import type { Client } from "../../client/client.js";
import { AftercommitError } from "../../model/errors.js";
import { matches } from "../../model/patterns.js";
import { nameGiver } from "../names.js";
import { type ColumnType, isPartition, readColumns } from "./columns.js";
import { type Declaration, type Entity, type Enum, type Field, orNull } from "./declarations.js";

export async function readDatabase(client: Client, patterns: readonly string[] = ["*"]): Promise<Declaration[]> {
  const site = siteOf(client);
  const catalog = await Catalog.read(site);
  if (catalog.names.length === 0)
    throw new AftercommitError("INVALID_ARGUMENT", "The database has no tables. Name it with --store.");
  const tables: Table[] = [];
  for (const { sql } of choose(catalog, patterns))
    if (!(await isPartition(site, sql))) tables.push((await catalog.quoted(sql))!);

  const entities = new Map<string, Entity>();
  const enums = new Map<string, Enum>();
  const nullable = new Map<string, string[]>();
  for (const table of tables) {
    // A MySQL database has another name on each server, so only PostgreSQL's schemas are namespaces.
    const [, schema, name = table.name] =
      (site.sql.dialect === "postgres" && /^"((?:[^"]|"")*)"\."(.*)"$/s.exec(table.sql)) || [];
    const namespace = schema === undefined ? [] : [schema];
    const toField = (column: ColumnType): Field => {
      const { values, enumName } = column;
      const id = `enum ${enumName?.join(".") ?? `${table.name}.${column.name}`}`;
      const place = enumName
        ? { namespace: [enumName[0]], name: enumName[1] }
        : { namespace, name: column.name, owner: table.name };
      if (values) enums.set(id, { kind: "enum", id, ...place, values: values.map((value) => [value, value]) });
      const type = orNull((refer) => (values ? refer(id) : column.type), column.isNullable);
      return { name: column.name, type, description: column.description };
    };
    const columns = await readColumns(site, table);
    const fields = columns.map(toField);
    nullable.set(
      table.sql,
      columns.filter(({ isNullable }) => isNullable).map((column) => column.name),
    );
    entities.set(table.sql, {
      kind: "entity",
      id: table.name,
      namespace,
      name,
      fields,
      tables: new Map([[table.name, [...fields]]]),
    });
  }
  for (const { sql, foreignKeys } of tables) {
    for (const key of foreignKeys.toSorted((a, b) => (String(a.columns) < String(b.columns) ? -1 : 1))) {
      const isNullable = key.columns.some((column) => nullable.get(sql)!.includes(column));
      if (entities.has(key.target)) associate(entities.get(sql)!, entities.get(key.target)!, key, isNullable);
    }
  }
  return [...entities.values(), ...enums.values()];
}

function choose({ names }: Catalog, patterns: readonly string[]): Catalog["names"] {
  const chosen = patterns.flatMap((pattern) => {
    const found = names.filter(({ name, alias }) => matches(pattern, name) || matches(pattern, alias));
    if (found.length > 0) return found;
    throw unknownName(
      "The database has no table",
      pattern,
      names.map(({ name }) => name),
      "generate.model.tables",
    );
  });
  return [...new Set(chosen)].sort((a, b) => (a.alias < b.alias ? -1 : 1));
}

/** Both are optional, since only a join fills them in. */
function associate(child: Entity, parent: Entity, { columns }: ForeignKey, isNullable: boolean): void {
  const add = (to: Entity, wanted: string, type: Field["type"]): void => {
    to.fields.push({ name: nameGiver({ taken: to.fields.map(({ name }) => name) })(wanted), type, isOptional: true });
  };
  const [column, target] = [columns.at(-1)!, pluralize.singular(parent.name)];
  const stem = /^(.+?)(?:_(?:id|ID)|Id|ID)$/.exec(column)?.[1];
  const role = stem ?? (column === "id" ? target : column);
  add(
    child,
    role === column ? `${column}_${column === target ? "row" : target}` : role,
    orNull((refer) => refer(parent.id), isNullable),
  );
  const isPlain = role.toLowerCase() === target.toLowerCase();
  add(parent, isPlain ? child.name : `${child.name}_by_${role}`, (refer) => refer(child.id, true));
}
