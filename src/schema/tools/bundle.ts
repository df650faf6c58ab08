// One document that means what a schema and its remotes mean.
import { definitionsKeyword, idKeyword, isBefore, uriOf } from "../drafts.js";
import { copy, isObject, own, type SchemaObject, setOwn } from "../json.js";
import { metaschemaAt } from "../metaschemas.js";
import { NO_BASE, type Place, type Resource, written } from "../place.js";
import { parsePointer, toFragment, toPointer } from "../pointer.js";

type Editable = Record<string, unknown>;

/** `reached` starts with the root. */
export function bundle(reached: readonly Place[]): SchemaObject {
  const root = reached[0]!;
  if (typeof root.schema === "boolean") return root.schema ? {} : { not: {} };
  const places = reached.filter(({ resource }) => !metaschemaAt(resource.document.uri) || resource === root.resource);
  const { draft } = root.resource.dialect;
  const result: Editable = { $schema: uriOf(draft), ...copy(root.schema) };
  if (!root.resource.dialect.vocabularies) result.$schema = uriOf(draft);
  const foreign = places.filter(({ resource }) => resource.document !== root.resource.document);
  const isFlat = places.every(({ resource }) => resource.dialect.draft === draft && resource.dynamicAnchors.size === 0);

  // Where the drafts or dynamic anchors need it, each document stays whole and a resource of its own.
  const wanted = new Set(isFlat ? foreign : foreign.map(({ resource }) => resource.document.places.get("")!));
  const tops = [...wanted].filter((place) => !ancestorsOf(place).some((outer) => wanted.has(outer)));
  const pointers = new Map<Place, string>([[root, ""]]);
  const keyword = ["$defs", "definitions"].find((name) => isObject(result[name])) ?? definitionsKeyword(draft);
  for (const top of tops) {
    result[keyword] ??= {};
    const name = freeName(nameOf(top), (one) => own(result[keyword], one) !== undefined);
    setOwn(
      result[keyword] as object,
      name,
      isFlat || isObject(top.schema) ? copy(top.schema) : { allOf: [top.schema] },
    );
    pointers.set(top, toPointer([keyword, name]));
  }
  const pointerOf = (place: Place): string => {
    const top = [place, ...ancestorsOf(place)].find((one) => pointers.has(one))!;
    return pointers.get(top) + place.pointer.slice(top.pointer.length);
  };
  const edit = (place: Place): Editable => parsePointer(pointerOf(place)).reduce(own, result) as Editable;
  if (isFlat) flatten(places, edit, pointerOf);
  else keepResources(places, edit, foreign.length > 0);
  return result;
}

function flatten(places: Place[], edit: (place: Place) => Editable, pointerOf: (place: Place) => string): void {
  const known = new Set(places);
  for (const place of places.filter(({ schema }) => isObject(schema))) {
    const { target, dynamic } = place.rules;
    const schema = edit(place);
    const id = idKeyword(place.resource.dialect.draft);
    const referTo = (to: Place): string => (known.has(to) ? toFragment(pointerOf(to)) : addressOf(to, to.resource.uri));
    if (place !== places[0]) for (const keyword of [id, "$schema"]) delete schema[keyword];
    delete schema.$anchor;
    if (target) schema.$ref = referTo(target);
    if (dynamic)
      schema[place.rules.$dynamicRef === undefined ? "$recursiveRef" : "$dynamicRef"] = referTo(dynamic.target);
  }
}

function keepResources(places: Place[], edit: (place: Place) => Editable, hasForeign: boolean): void {
  if (!hasForeign) return;
  const resources = [...new Set(places.map(({ resource }) => resource))];
  // A file's URL would tell where the project lies.
  const idOf = (resource: Resource): string =>
    resource.uri.startsWith(NO_BASE) || resource.uri.startsWith("file:")
      ? `urn:bundled:${resources.indexOf(resource)}`
      : resource.uri;
  for (const place of places) {
    const { target, dynamic, $dynamicRef } = place.rules;
    const prefix = ({ resource }: Place): string => (resource === place.resource ? "" : idOf(resource));
    if (target) edit(place).$ref = addressOf(target, prefix(target));
    if (!dynamic || $dynamicRef === undefined) continue;
    const { target: to, anchor } = dynamic;
    edit(place).$dynamicRef = anchor === undefined ? addressOf(to, prefix(to)) : `${prefix(to)}#${anchor}`;
  }
  for (const resource of resources) {
    const { draft } = resource.dialect;
    const schema = edit(resource.document.places.get(resource.pointer)!);
    schema.$schema ??= uriOf(draft);
    schema[idKeyword(draft)] = idOf(resource);
    if (schema.$ref === undefined || !isBefore(draft, "2019-09") || resource === resources[0]) continue;
    // These drafts ignore an $id beside a $ref.
    schema.allOf = [{ $ref: schema.$ref }];
    delete schema.$ref;
  }
}

function addressOf({ pointer, resource }: Place, uri: string): string {
  return uri + toFragment(pointer.slice(resource.pointer.length));
}

/** The nearest first. */
function ancestorsOf({ pointer, resource }: Place): Place[] {
  const keys = pointer.split("/");
  return keys.slice(1).flatMap((_, cut) => resource.document.places.get(keys.slice(0, -1 - cut).join("/")) ?? []);
}

function nameOf(place: Place): string {
  const file = /([^/:.]+)[^/:]*$/.exec(place.resource.document.uri)?.[1];
  return parsePointer(place.pointer).at(-1) ?? (written(place).title as string | undefined) ?? file ?? "schema";
}

export function freeName(name: string, isTaken: (name: string) => boolean): string {
  let free = name;
  for (let count = 2; isTaken(free); count++) free = `${name}${count}`;
  return free;
}
