import { formatPath } from "../model/codec.js";
import { AftercommitError } from "../model/errors.js";

export type Path = (string | number)[];

/** One source of settings: a file, a variable or the flags. */
export interface Layer {
  data: Record<string, unknown>;
  /** Such as "aftercommit.config.yaml, line 7". */
  placeOf(path: Path): string;
  /** Whether a null is only a YAML key with nothing after it. */
  isBlank?: ((path: Path) => boolean) | undefined;
}

export function configError(place: string, problem: string, field?: string, cause?: unknown): AftercommitError {
  return new AftercommitError("INVALID_CONFIG", `${place}: ${problem}`, {
    field,
    ...(cause !== undefined && { cause }),
  });
}

export function atLine(file: string, line: number | undefined): string {
  return line === undefined ? file : `${file}, line ${line}`;
}

export function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split("\n").length;
}

export function nameOf(path: Path): string {
  return formatPath("", path).replace(/^\./, "");
}

/** Where the strongest layer that goes furthest along the path sets it. */
export function locate(layers: Layer[], path: Path): string {
  const reach = ({ data }: Layer): number => {
    let node: unknown = data;
    const missing = path.findIndex((key) => {
      node = typeof node === "object" && node !== null && Object.hasOwn(node, key) ? Reflect.get(node, key) : undefined;
      return node === undefined;
    });
    return missing < 0 ? path.length : missing;
  };
  const layer = layers.reduce((best, other) => (reach(other) >= reach(best) ? other : best));
  const depth = reach(layer);
  return depth === 0 ? "The configuration" : layer.placeOf(path.slice(0, depth));
}
