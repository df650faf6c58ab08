import { formatPath } from "../model/codec.js";
import { patched } from "../model/merge-patch.js";
import { checkOptions, invalidOption, isPlainObject } from "../model/options.js";

type Entry = Record<string, unknown>;

/** The lists of a document, and the field that names each entry. */
const LISTS = new Map([
  ...["apiResources", "eventResources", "entityTypes", "capabilities", "dataProducts", "agents", "overlays"].map(
    byOrdId,
  ),
  ...["integrationDependencies", "vendors", "products", "packages", "consumptionBundles"].map(byOrdId),
  ["groups", "groupId"],
  ["groupTypes", "groupTypeId"],
]);

const OTHERS = [
  ...["$schema", "openResourceDiscovery", "description", "baseUrl", "tombstones", "policyLevel", "customPolicyLevel"],
  ...["policyLevels", "describedSystemType", "describedSystemVersion", "describedSystemInstance"],
];

function byOrdId(list: string): [string, string] {
  return [list, "ordId"];
}

export function checkCustom(custom: unknown): void {
  checkOptions(custom, [...LISTS.keys(), ...OTHERS], "discovery.custom");
  for (const [list, idField] of LISTS) changesIn(custom as Entry, list, idField);
}

/** A list may also be written as an object by id, in which null deletes a whole entry. */
function changesIn(custom: Entry, list: string, idField: string): [string, Entry | null][] {
  const given = custom[list] ?? [];
  const fieldOf = (...keys: (string | number)[]): string => formatPath("discovery.custom", [list, ...keys]);
  if (!Array.isArray(given) && !isPlainObject(given))
    throw invalidOption(fieldOf(), "a list, or an object by id", given);
  return Object.entries(given).map(([key, entry]) => {
    if (!Array.isArray(given)) {
      if (entry === null || isPlainObject(entry)) return [key, entry];
      throw invalidOption(fieldOf(key), "an object, or null", entry);
    }
    if (isPlainObject(entry) && typeof entry[idField] === "string") return [entry[idField], entry];
    throw invalidOption(fieldOf(Number(key)), `an object with its ${idField}`, entry);
  });
}

export function withCustom(document: Entry, custom: Entry): Entry {
  const lists = [...LISTS].flatMap(([list, idField]) => {
    if (!custom[list]) return [];
    const entries = new Map((document[list] as Entry[] | undefined)?.map((entry) => [entry[idField], entry]));
    for (const [id, change] of changesIn(custom, list, idField)) {
      if (change === null) entries.delete(id);
      // Without a title it is a change to an entry that this document lacks, and could not stand alone.
      else if (entries.has(id) || "title" in change)
        entries.set(id, patched(entries.get(id) ?? { [idField]: id }, change));
    }
    return [[list, [...entries.values()]]];
  });
  return patched(document, { ...custom, ...Object.fromEntries(lists) });
}
