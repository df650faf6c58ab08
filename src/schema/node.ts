import { typesOf } from "./facts.js";
import { childrenOf, copy, deeper, type JsonSchema, type JsonType, type Key, type SchemaObject } from "./json.js";
import type { ValidationError } from "./messages.js";
import { locationOf, type Place } from "./place.js";
import { parsePointer, toPointer } from "./pointer.js";
import { allOf, type Check } from "./run.js";
import { merge } from "./tools/merge.js";
import type { Position } from "./tools/position.js";
import { FILLS, type Fill, Template } from "./tools/template.js";

export interface DataVisit {
  pointer: string;
  value: unknown;
  /** Undefined where nothing describes the value, or where it is not allowed. */
  node: SchemaNode | undefined;
}

/** The schema for one place in the data. `data` is always the value at that place. */
export class SchemaNode {
  /** @internal */
  readonly position: Position;
  #check: Check | undefined;

  /** @internal */
  constructor(position: Position) {
    this.position = position;
  }

  /** As it is written. Where several hold, it is their `allOf`. */
  get schema(): JsonSchema {
    const schemas = this.position.places.map(({ schema }) => schema);
    return schemas.length === 1 ? schemas[0]! : { allOf: schemas };
  }

  /** Such as "#/properties/id". */
  get location(): string {
    return locationOf(this.position.places[0]!);
  }

  /** The JSON types that it allows. Undefined for all. */
  get types(): JsonType[] | undefined {
    return typesOf(this.position.always());
  }

  /** The first 100 errors. There are none if the data is valid. */
  validate(data: unknown): ValidationError[] {
    const errors = this.errorsOf(data);
    if (Array.isArray(errors)) return errors;
    errors.catch(() => {});
    throw new TypeError("A custom keyword or format is asynchronous. Use validateAsync.");
  }

  async validateAsync(data: unknown): Promise<ValidationError[]> {
    return this.errorsOf(data);
  }

  /** @internal */
  errorsOf(data: unknown): ValidationError[] | Promise<ValidationError[]> {
    const { compiler, places, scope } = this.position;
    this.#check ??= allOf(places.map(compiler.checkOf));
    return compiler.errorsOf(places[0]!, this.#check, data, scope);
  }

  /** The schema of a property or an item. Undefined if nothing describes it, or if it is not allowed. */
  child(key: Key, data?: unknown): SchemaNode | undefined {
    return toNode(this.position.child(key, data));
  }

  at(pointer: string, data?: unknown): SchemaNode | undefined {
    const path = parsePointer(pointer);
    deeper(path.length - 1);
    return toNode(this.position.at(path, data));
  }

  /** The branches of its `oneOf` or `anyOf`, each with what holds beside them. Without any, it is the one choice. */
  branches(): SchemaNode[] {
    const [owner, branches] = this.#choice() ?? [];
    return branches?.map((branch) => this.#narrowed(owner!, branch)) ?? [this];
  }

  /** The index in `branches()` of the one that the data was meant for: by a discriminator, or else by the best fit. */
  branchFor(data: unknown): number | undefined {
    const [owner, branches] = this.#choice() ?? [];
    const branch = branches && this.position.branch(owner!, branches, data);
    return branches ? branch && branches.indexOf(branch) : 0;
  }

  /** What a child can be. There is nothing if it is not allowed. */
  choices(key: Key, data?: unknown): SchemaNode[] {
    return this.position.children(key, data).flatMap((child) => new SchemaNode(child).branches());
  }

  /** For display: with its `$ref` and `allOf` merged in, and given data also the branches and conditions that apply. */
  merged(data?: unknown): SchemaObject {
    return merge(this.position.applying(data), data !== undefined);
  }

  /** A copy of the data with defaults filled in. `fill` says which other values get a blank. Default "required". */
  template(data?: unknown, { fill = "required" }: { fill?: Fill } = {}): unknown {
    if (!FILLS.includes(fill)) throw new TypeError(`fill must be one of ${FILLS.join(", ")}.`);
    return copy(new Template(fill).of(this.position, data));
  }

  /** Each value with its schema, parents first. */
  walkData(data: unknown): Generator<DataVisit> {
    return visits(this.position, data, "", 0);
  }

  /** Itself and each schema that is written within it, parents first. It follows no reference. */
  *walk(): Generator<SchemaNode> {
    const left = this.position.places.toReversed();
    for (let place = left.pop(); place; place = left.pop()) {
      yield new SchemaNode(this.position.below([place]));
      for (const part of place.parts.toReversed()) left.push(part);
    }
  }

  #choice(): [owner: Place, branches: Place[]] | undefined {
    const owner = this.position.always().find(({ rules }) => rules.oneOf ?? rules.anyOf);
    return owner && [owner, (owner.rules.oneOf ?? owner.rules.anyOf)!];
  }

  /** The schemas around the branch, without the choice itself. */
  #narrowed(owner: Place, branch: Place): SchemaNode {
    const around = this.position.always().map((place): Place => {
      const dropped = [
        "$ref",
        "target",
        "dynamic",
        "allOf",
        ...(place === owner ? [owner.rules.oneOf ? "oneOf" : "anyOf"] : []),
      ];
      const without = (all: object): object =>
        Object.fromEntries(Object.entries(all).filter(([key]) => !dropped.includes(key)));
      const { unevaluatedItems, unevaluatedProperties, ...rules } = without(place.rules) as Place["rules"];
      return {
        ...place,
        rules,
        schema: typeof place.schema === "object" ? (without(place.schema) as SchemaObject) : place.schema,
      };
    });
    const telling = around.filter(({ schema }) => schema === false || Object.keys(schema).length > 0);
    return new SchemaNode(this.position.below([branch, ...telling]));
  }
}

function toNode(position: Position | undefined): SchemaNode | undefined {
  return position && new SchemaNode(position);
}

function* visits(position: Position | undefined, value: unknown, pointer: string, depth: number): Generator<DataVisit> {
  yield { pointer, value, node: toNode(position) };
  const children = childrenOf(value);
  const applying = children.length > 0 ? position?.applying(value) : undefined;
  for (const [key, child] of children) {
    yield* visits(position?.child(key, value, applying), child, pointer + toPointer([key]), deeper(depth));
  }
}
