import { isRecord } from "../../model/options.js";

export type Schema = Record<string, unknown>;

/** What a queue's JSON Schema says of one column. */
export interface ColumnRule {
  types: string[];
  required: boolean;
  /** Whether the cell may be right as text. */
  takesText(cell: string): boolean;
}

const DEEPEST = 10;
const ANYTHING: Schema = {};

/** By name. A union's column has the types of all its branches, and is required if it is in each. */
export function columnRules(root: Schema | undefined): Map<string, ColumnRule> {
  const branches = root ? branchesOf(root, root, 0) : [];
  const names = new Set(branches.flatMap((branch) => Object.keys(propertiesOf(branch))));
  const ruleFor = (name: string): ColumnRule => {
    const choices = branches
      .filter((branch) => Object.hasOwn(propertiesOf(branch), name))
      .flatMap((branch) => branchesOf(propertiesOf(branch)[name], root!, 0));
    return {
      types: [...new Set(choices.flatMap(typesOf))],
      required: branches.every((branch) => requiredOf(branch).includes(name)),
      takesText: (cell) => choices.some((choice) => takesText(choice, cell)),
    };
  };
  return new Map([...names].map((name) => [name, ruleFor(name)]));
}

function propertiesOf({ properties }: Schema): Schema {
  return isRecord(properties) ? properties : {};
}

function requiredOf({ required }: Schema): unknown[] {
  return Array.isArray(required) ? required : [];
}

/** The plain schemas of which a value must fit one, with references and intersections worked in. */
function branchesOf(schema: unknown, root: Schema, depth: number): Schema[] {
  if (!isRecord(schema) || depth > DEEPEST) return [ANYTHING];
  const expand = (part: unknown): Schema[] => branchesOf(part, root, depth + 1);
  const definition = /^#\/\$defs\/(.+)$/.exec(String(schema.$ref))?.[1];
  const choices = schema.anyOf ?? schema.oneOf;
  const parts = [
    ...(definition && isRecord(root.$defs) ? [expand(root.$defs[definition])] : []),
    ...(Array.isArray(choices) ? [choices.flatMap(expand)] : []),
    ...(Array.isArray(schema.allOf) ? schema.allOf.map(expand) : []),
  ];
  return parts.reduce((all, part) => all.flatMap((one) => part.map((other) => both(one, other))), [schema]);
}

function both(one: Schema, other: Schema): Schema {
  const properties = { ...propertiesOf(one), ...propertiesOf(other) };
  return { ...one, ...other, properties, required: [...requiredOf(one), ...requiredOf(other)] };
}

function valuesOf(schema: Schema): unknown[] | undefined {
  return "const" in schema ? [schema.const] : Array.isArray(schema.enum) ? schema.enum : undefined;
}

/** What the schema does not restrict counts as text. */
function typesOf(schema: Schema): string[] {
  if (schema.type !== undefined) return [schema.type].flat().map(String);
  return valuesOf(schema)?.map((value) => (value === null ? "null" : typeof value)) ?? ["string"];
}

function takesText(schema: Schema, cell: string): boolean {
  const values = valuesOf(schema);
  if (values) return values.includes(cell);
  const isPlainText = schema.type !== undefined && !(schema.format || schema.minLength || schema.pattern);
  return typesOf(schema).includes("string") && (cell !== "" || isPlainText);
}
