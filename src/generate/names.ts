import { freeName } from "../schema/tools/bundle.js";

/** Generated code uses these. */
const RESERVED = ["Date", "Object", "Uint8Array", "Tables"];

export function toTypeName(text: string): string {
  const words = text.normalize().match(/[\p{Lu}\p{Ll}\p{Lo}\p{Lm}\p{M}\d]+/gu) ?? ["Type"];
  const name = words.map((word) => word.replace(/^./u, (first) => first.toUpperCase())).join("");
  return /^\p{ID_Start}\p{ID_Continue}*$/u.test(name) ? name : `_${name.replace(/\P{ID_Continue}/gu, "")}`;
}

/** It is valid on every system, and cannot leave its folder. */
export function toFileName(text: string): string {
  const name =
    text
      .replace(/[^\p{L}\p{M}\p{N}_.-]+/gu, "-")
      .replace(/^[.-]+/, "")
      .slice(0, 60)
      // The cut may leave half a character, or a dot, which Windows drops from a folder's name.
      .replace(/[.\p{Cs}-]+$/u, "") || "unnamed";
  return /^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i.test(name) || /\.d$/.test(name) ? `_${name}_` : name;
}

/** Gives each name once. Some file systems ignore case, so with `ignoresCase` names that differ only in it count as one. */
export function nameGiver(options: { ignoresCase?: boolean; taken?: string[] } = {}): (wanted: string) => string {
  const fold = (name: string): string => (options.ignoresCase ? name.toLowerCase() : name);
  const taken = new Set(options.taken);
  return (wanted) => {
    const name = freeName(wanted, (one) => taken.has(fold(one)));
    taken.add(fold(name));
    return name;
  };
}

export function typeNameGiver(): (wanted: string) => string {
  return nameGiver({ taken: RESERVED });
}
