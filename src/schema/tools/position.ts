import { chooseBranch } from "../branches.js";
import type { Compiler } from "../compiler.js";
import { alternativesOf, conditionalPartsOf, partsFor, valuesOf } from "../facts.js";
import { isObject, type Key, own } from "../json.js";
import { locationOf, type Place, type Resource, withBases } from "../place.js";

/** The schemas that all hold for one place in the data. */
export class Position {
  readonly compiler: Compiler;
  readonly places: readonly Place[];
  /** For dynamic references. */
  readonly scope: readonly Resource[];

  constructor(compiler: Compiler, places: readonly Place[], scope: readonly Resource[]) {
    this.compiler = compiler;
    this.places = places;
    this.scope = scope;
  }

  /** Others that lie below these, or below `through`. */
  below(places: readonly Place[], through: readonly Place[] = this.always()): Position {
    const scope = new Set([...this.scope, ...through.map(({ resource }) => resource)]);
    return new Position(this.compiler, places, [...scope]);
  }

  always(): Place[] {
    return withBases(this.places, [...this.scope, ...this.places.map(({ resource }) => resource)]);
  }

  /** All that hold for this value, with the branches that it was meant for. Without a value, `pick` chooses those. */
  applying(data: unknown, pick?: (branches: Place[]) => Place | undefined): Place[] {
    const all = new Set(this.always());
    for (const place of all) {
      const [oneOf, anyOf] = [place.rules.oneOf, place.rules.anyOf].map((branches) =>
        branches?.some((branch) => this.places.includes(branch)) ? undefined : branches,
      );
      const more =
        data === undefined
          ? [oneOf && pick?.(oneOf), anyOf && pick?.(anyOf)]
          : [
              oneOf && this.branch(place, oneOf, data),
              anyOf && this.branch(place, anyOf, data),
              ...this.#conditional(place, data),
            ];
      const parts = more.filter((part) => part !== undefined);
      for (const one of withBases(parts, this.scope)) all.add(one);
    }
    return [...all];
  }

  branch(owner: Place, branches: Place[], data: unknown): Place | undefined {
    const valid = branches.filter((branch) => this.accepts(branch, data));
    if (valid.length === 1) return valid[0];
    const choice = chooseBranch(owner, valid.length > 0 ? valid : branches, data, this.accepts, true);
    return "code" in choice ? valid[0] : choice;
  }

  /** What a child can be. With data that is one thing at most. Without, each choice and condition may give one. */
  children(given: Key, data: unknown, applying?: Place[]): Position[] {
    const cases = applying ? [applying] : data === undefined ? this.#cases() : [this.applying(data)];
    const find = (key: Key): Position[] => {
      const found = cases.map((places) => [partsFor(places, key), places] as const);
      const allowed = found.filter(([parts]) => parts.length > 0 && valuesOf(parts)?.length !== 0);
      const distinct = new Map(allowed.map((one) => [one[0].map(locationOf).join(" "), one]));
      return [...distinct.values()].map(([parts, places]) => this.below(parts, places));
    };
    const items = !isObject(data) && /^(0|[1-9]\d*)$/.test(String(given)) ? find(Number(given)) : [];
    return items.length > 0 || Array.isArray(data) ? items : find(String(given));
  }

  child(key: Key, data: unknown, applying?: Place[]): Position | undefined {
    return this.children(key, data, applying)[0];
  }

  /** The first that the path leads to. */
  at([key, ...rest]: string[], data: unknown): Position | undefined {
    if (key === undefined) return this;
    for (const child of this.children(key, data)) {
      const found = child.at(rest, own(data, key));
      if (found) return found;
    }
  }

  #cases(): Place[][] {
    const plain = alternativesOf(this.always());
    const conditional = plain.flatMap((places) =>
      places.flatMap(conditionalPartsOf).map((part) => withBases([...places, part])),
    );
    return [...plain, ...conditional];
  }

  readonly accepts = (place: Place, data: unknown): boolean => this.compiler.accepts(place, data, this.scope);

  #conditional({ rules }: Place, data: unknown): (Place | undefined)[] {
    const dependent = [...(rules.dependentSchemas ?? [])].filter(([name]) => own(data, name) !== undefined);
    return [rules.if && (this.accepts(rules.if, data) ? rules.then : rules.else), ...dependent.map(([, part]) => part)];
  }
}
