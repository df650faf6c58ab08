import { compileSchema } from "../../../schema/compile.js";
import { isObject, type Key } from "../../../schema/json.js";
import type { SchemaNode } from "../../../schema/node.js";
import { arrange, button, make } from "../../dom.js";
import { blankOf, choicesOf } from "../choices.js";
import type { Editor, EditorType } from "../editor.js";

const ANYTHING = compileSchema({});
/** More would make typing slow. A longer list is edited as JSON. */
const MOST_PARTS = 500;

const nodeOf = (editor: Editor, key: Key): SchemaNode => editor.node.child(key, editor.value) ?? ANYTHING;
const blankFor = (editor: Editor, key: Key): unknown => blankOf(choicesOf(nodeOf(editor, key))[0]!);

export const OBJECT: EditorType = {
  needsValue: true,
  test: (schema, value) =>
    (schema.type === "object" || (schema.type === undefined && "properties" in schema)) &&
    (value === undefined || (isObject(value) && Object.keys(value).length <= MOST_PARTS)),
  create(editor) {
    const fields = make("div", { className: "ac-fields" });
    const name = make("input", { placeholder: "Name", spellcheck: false });
    const addProperty = (): void => {
      const [key, value] = [name.value, editor.value as object];
      name.value = "";
      if (key !== "" && !Object.hasOwn(value, key))
        editor.set(Object.fromEntries([...Object.entries(value), [key, blankFor(editor, key)]]), { redraw: true });
      (editor.children.find((child) => child.path.at(-1) === key) ?? name).focus();
    };
    name.onkeydown = (event) => {
      if (event.key !== "Enter") return;
      event.preventDefault();
      addProperty();
    };
    const adder = make("div", { className: "ac-adder" }, name, button("Add property", addProperty));
    return {
      element: make("div", {}, fields, adder),
      update(value) {
        const { properties = {}, required, additionalProperties: others, patternProperties } = editor.schema;
        const needed = Array.isArray(required) ? (required as string[]) : [];
        const listed = Object.entries(properties as object).flatMap(([key, schema]) => (schema === false ? [] : [key]));
        const slots = [...new Set([...listed, ...needed, ...Object.keys(value as object)])].map((key) => ({
          key,
          node: nodeOf(editor, key),
          isRequired: needed.includes(key),
        }));
        const known = new Map(editor.children.map((child) => [child.path.at(-1), child]));
        editor.fill(slots, ({ key }) => known.get(key));
        arrange(
          fields,
          editor.children.map((child) => child.element),
        );
        const invitesMore = isObject(others) && Object.keys(others).length > 0;
        adder.hidden = !(patternProperties || invitesMore || (listed.length === 0 && others !== false));
        name.ariaLabel = `New property of ${editor.label}`;
      },
    };
  },
};

export const ARRAY: EditorType = {
  needsValue: true,
  test: (schema, value) =>
    (schema.type === "array" || (schema.type === undefined && "items" in schema)) &&
    (value === undefined || (Array.isArray(value) && value.length <= MOST_PARTS)),
  create(editor) {
    const items = make("div", { className: "ac-items" });
    const movers = new WeakMap<Editor, HTMLButtonElement[]>();
    const add = button("Add item", () => {
      const list = editor.value as unknown[];
      editor.set([...list, blankFor(editor, list.length)], { redraw: true });
      editor.children.at(-1)?.focus();
    });
    const labelMovers = (item: Editor, at: number): void => {
      // The places of a tuple have their own meanings.
      if ("prefixItems" in editor.schema || Array.isArray(editor.schema.items)) return;
      if (!movers.has(item)) {
        const mover = (sign: string, by: number) => button(sign, () => item.moveTo(editor.children.indexOf(item) + by));
        movers.set(item, [mover("↑", -1), mover("↓", 1)]);
        item.actions.append(...movers.get(item)!);
      }
      // A button that is disabled outright would lose the focus at the end of the list.
      const [up, down] = movers.get(item)!;
      Object.assign(up!, { ariaLabel: `Move ${item.label} up`, ariaDisabled: String(at === 0) });
      Object.assign(down!, {
        ariaLabel: `Move ${item.label} down`,
        ariaDisabled: String(at === editor.children.length - 1),
      });
    };
    return {
      element: make("div", {}, items, add),
      update(value) {
        const list = value as unknown[];
        const slots = list.map((_, key) => ({ key, node: nodeOf(editor, key), isRequired: false }));
        editor.fill(slots, (_, at) => editor.children[at]);
        editor.children.forEach(labelMovers);
        arrange(
          items,
          editor.children.map((child) => child.element),
        );
        add.ariaLabel = `Add item to ${editor.label}`;
        add.disabled = list.length >= Number(editor.schema.maxItems ?? Infinity);
      },
    };
  },
};
