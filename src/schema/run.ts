import { type Key, MAX_DEPTH, TooDeep } from "./json.js";
import { defaultMessage, type ValidationError } from "./messages.js";
import { locationOf, type Place, type Resource } from "./place.js";
import { toPointer } from "./pointer.js";

const MAX_ERRORS = 100;

/** The properties or items that keywords have looked at. There is one only below an `unevaluated` keyword. */
export type Seen = Set<Key>;
export type Check = (data: unknown, run: Run, seen: Seen | undefined) => boolean;

/** True if it passes. Otherwise false, or the message. */
export type Verdict = boolean | string;

/** The verdicts of asynchronous checks, by their schema and pointer. A promise counts as a pass until it has settled. */
export type Verdicts = Map<string, Verdict | Promise<unknown>>;

/** One pass over a value. */
export class Run {
  readonly root: unknown;
  readonly errors: ValidationError[] = [];
  /** Only whether it passes is of interest, so a check may stop at its first failure. */
  isQuiet = false;
  scope: readonly Resource[];
  verdicts: Verdicts | undefined;
  readonly #path: Key[] = [];
  #depth = 0;
  /** How many choices are being tried, one within the other. */
  #tries = 0;
  #outcomes: Map<Check, Map<unknown, [scope: unknown, isValid: boolean]>> | undefined;

  constructor(root: unknown, scope: readonly Resource[], verdicts?: Verdicts) {
    this.root = root;
    this.scope = scope;
    this.verdicts = verdicts;
  }

  get path(): Key[] {
    return this.#path.slice(0, this.#depth);
  }

  into(check: Check, value: unknown, key: Key): boolean {
    if (this.#depth === MAX_DEPTH) throw new TooDeep();
    this.#path[this.#depth++] = key;
    const isValid = check(value, this, undefined);
    this.#depth--;
    return isValid;
  }

  /** Reports nothing. What the check has looked at counts only if it passes. */
  tries(check: Check, data: unknown, seen?: Seen): boolean {
    const { isQuiet } = this;
    const own: Seen | undefined = seen && new Set();
    this.isQuiet = true;
    this.#tries++;
    const isValid = check(data, this, own);
    this.#tries--;
    this.isQuiet = isQuiet;
    if (isValid && own) for (const key of own) seen!.add(key);
    return isValid;
  }

  /** For a reference. Each branch of a recursive choice may go into the same value, which is checked only once. */
  once(check: Check, data: unknown, seen: Seen | undefined): boolean {
    if (this.#tries < 3 || seen) return check(data, this, seen);
    this.#outcomes ??= new Map();
    const known = this.#outcomes.get(check) ?? this.#outcomes.set(check, new Map()).get(check)!;
    if (known.get(data)?.[0] !== this.scope) known.set(data, [this.scope, check(data, this, seen)]);
    return known.get(data)![1];
  }

  triesInto(check: Check, value: unknown, key: Key): boolean {
    return this.tries(() => this.into(check, value, key), value);
  }

  fail(place: Place, code: string, expected: unknown, key?: Key, message?: string): false {
    if (this.isQuiet || this.errors.length === MAX_ERRORS) return false;
    const path = key === undefined ? this.path : [...this.path, key];
    const pointer = toPointer(path);
    message ??= defaultMessage(code, expected);
    if (!this.errors.some((other) => other.pointer === pointer && other.message === message)) {
      this.errors.push({ code, pointer, path, message, expected, schemaLocation: locationOf(place) });
    }
    return false;
  }
}

export const pass: Check = () => true;

export function allOf(given: (Check | false | undefined)[]): Check {
  const checks = given.filter((check): check is Check => Boolean(check) && check !== pass);
  if (checks.length < 2) return checks[0] ?? pass;
  return (data, run, seen) => {
    let isValid = true;
    for (let at = 0; at < checks.length; at++) {
      if (checks[at]!(data, run, seen)) continue;
      if (run.isQuiet) return false;
      isValid = false;
    }
    return isValid;
  };
}

export type CheckOf = (place: Place) => Check;

/** For `false`, the error names the keyword that holds it. */
export function partCheck(checkOf: CheckOf, owner: Place, keyword: string, part: Place): Check {
  return part.schema === false ? (_, run) => run.fail(owner, keyword, false) : checkOf(part);
}
