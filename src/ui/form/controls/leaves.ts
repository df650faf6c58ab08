import { keepsItsDigits, parseExactJson } from "../../../schema/exact-json.js";
import { copy, equal, type SchemaObject } from "../../../schema/json.js";
import { make } from "../../dom.js";
import { onlyValue } from "../choices.js";
import type { Editor, EditorType } from "../editor.js";
import { shown } from "../values.js";

const INPUT_TYPES = new Map([
  ["email", "email"],
  ["uri", "url"],
  ["password", "password"],
]);
const EXAMPLES = new Map([
  ["time", "09:30:00Z"],
  ["duration", "PT1H30M"],
  ["uuid", "123e4567-e89b-12d3-a456-426614174000"],
  ["ipv4", "192.0.2.1"],
]);
const NUMBER = /^-?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

export const isText = ({ type }: SchemaObject, value: unknown): boolean =>
  type === "string" && (value === undefined || typeof value === "string");

/** An empty field leaves an optional property out. */
export const orAbsent = (editor: Editor, text: string): string | undefined =>
  text === "" && !editor.isRequired && editor.mayBeAbsent ? undefined : text;

function field(
  input: HTMLInputElement | HTMLTextAreaElement,
  editor: Editor,
  read: (text: string) => void,
  write = (value: unknown): string => String(value),
) {
  const { examples, format, readOnly } = editor.schema;
  const example = Array.isArray(examples) && examples.length > 0 ? shown(examples[0]) : EXAMPLES.get(String(format));
  Object.assign(input, {
    placeholder: example ?? "",
    readOnly: readOnly === true,
    spellcheck: false,
    autocomplete: "off",
  });
  const isPartial = (): boolean => input.type.startsWith("date") && input.validity.badInput;
  input.oninput = () => (isPartial() ? editor.refuse("is not complete") : read(input.value));
  // A date that is half filled in, or emptied after that, has no value and sends no input event.
  input.onkeyup = () => {
    if (input.type.startsWith("date") && isPartial() !== Boolean(editor.problem))
      input.dispatchEvent(new Event("input"));
  };
  const update = (value: unknown): void => {
    input.value = value === undefined ? "" : write(value);
  };
  return { element: input, input, update };
}

const textField = (editor: Editor, input: HTMLInputElement | HTMLTextAreaElement) =>
  field(input, editor, (text) => editor.set(orAbsent(editor, text)));

/** An <input> would drop line breaks. */
export const LONG_TEXT: EditorType = {
  test: (schema, value) =>
    isText(schema, value) &&
    (schema.format === "textarea" ||
      /\n/.test(`${value}`) ||
      (Number(schema.maxLength) > 255 && !schema["x-sensitive"])),
  create(editor) {
    // A textarea gives each line end as a line feed.
    const lineEnd = String(editor.value).includes("\r\n") ? "\r\n" : "\n";
    return field(make("textarea", { rows: 4 }), editor, (text) =>
      editor.set(orAbsent(editor, text.replaceAll("\n", lineEnd))),
    );
  },
};

export const DATE: EditorType = {
  test: (schema, value) =>
    isText(schema, value) &&
    schema.format === "date" &&
    (!value || new Date(`${value}`).toJSON()?.slice(0, 10) === value),
  create: (editor) => textField(editor, make("input", { type: "date" })),
};

/** A schema may ask for fractions of a second, or forbid them. */
function spelled({ node }: Editor, iso: string): string {
  return (
    [iso.replace(".000Z", "Z"), iso, iso.replace(":00.000Z", "Z")].find((one) => node.validate(one).length === 0) ?? iso
  );
}

/** It shows the browser's zone, and gives UTC. */
export const DATE_TIME: EditorType = {
  test: (schema, value) =>
    isText(schema, value) &&
    schema.format === "date-time" &&
    (!value || (/^\d{4}-.+T/.test(`${value}`) && Date.parse(`${value}`) >= 0)),
  create: (editor) =>
    field(
      make("input", { type: "datetime-local", step: "1" }),
      editor,
      (text) => editor.set(orAbsent(editor, text && spelled(editor, new Date(text).toJSON() ?? text))),
      (value) => {
        const time = new Date(String(value));
        return new Date(+time - time.getTimezoneOffset() * 60_000).toJSON()?.slice(0, 19) ?? "";
      },
    ),
};

export const TEXT: EditorType = {
  test: isText,
  create(editor) {
    const { format, "x-sensitive": isSensitive } = editor.schema;
    return textField(
      editor,
      make("input", { type: isSensitive ? "password" : (INPUT_TYPES.get(String(format)) ?? "text") }),
    );
  },
};

/** An <input type="number"> would give nothing for a typing error, and round a long id. */
export const NUMERIC: EditorType = {
  test: ({ type }, value) =>
    (type === "number" || type === "integer") && (value === undefined || typeof value === "number"),
  create: (editor) =>
    field(make("input", { className: "ac-number", inputMode: "decimal" }), editor, (given) => {
      const text = given.trim();
      if (text === "" && editor.mayBeAbsent) editor.set(undefined);
      else if (!NUMBER.test(text)) editor.refuse("must be a number");
      else if (!keepsItsDigits(text)) editor.refuse("is too large to keep all its digits");
      else editor.set(Number(text));
    }),
};

export const CONSTANT: EditorType = {
  needsValue: true,
  test: (schema, value) => {
    const only = schema.type === "null" ? null : onlyValue(schema);
    return only !== undefined && (value === undefined || equal(value, only));
  },
  create() {
    const element = make("code", { className: "ac-constant" });
    return { element, update: (value) => element.replaceChildren(shown(value)) };
  },
};

function select(editor: Editor, options: [value: unknown, text: string][]) {
  const input = make("select");
  let values: unknown[] = [];
  input.onchange = () => editor.set(values[input.selectedIndex], { redraw: true });
  const update = (value: unknown): void => {
    const mayBeAbsent = !editor.isRequired && editor.mayBeAbsent;
    const all: typeof options = [
      ...(mayBeAbsent || value === undefined ? [[undefined, "(none)"] as [unknown, string]] : []),
      ...options,
    ];
    // A stored value that is not allowed must show as it is.
    if (!all.some(([one]) => equal(one, value))) all.push([value, shown(value)]);
    values = all.map(([one]) => one);
    input.replaceChildren(...all.map(([one, text]) => make("option", { selected: equal(one, value) }, text)));
  };
  return { element: input, input, update };
}

export const ENUM: EditorType = {
  test: (schema) => Array.isArray(schema.enum) || "const" in schema,
  create: (editor) =>
    select(
      editor,
      ((editor.schema.enum ?? [editor.schema.const]) as unknown[]).map((value) => [value, shown(value)]),
    ),
};

/** A checkbox could not tell false from absent. */
export const BOOLEAN: EditorType = {
  test: ({ type }) => type === "boolean",
  create: (editor) =>
    select(editor, [
      [true, "Yes"],
      [false, "No"],
    ]),
};

/** For whatever no other type takes. */
export const JSON_TEXT: EditorType = {
  needsValue: true,
  test: () => true,
  create(editor) {
    const read = (text: string): void => {
      const [value, problem] = tryJson(text);
      if (problem) editor.refuse(problem);
      else editor.set(value);
    };
    return field(make("textarea", { className: "ac-code", rows: 4 }), editor, read, (value) =>
      JSON.stringify(value, null, 2),
    );
  },
};

export function tryJson(text: string): [value: unknown, problem?: string] {
  try {
    // Copying it refuses what is nested too deep.
    return [copy(parseExactJson(text))];
  } catch (error) {
    return [undefined, `is not valid JSON: ${(error as Error).message.replace(/\.$/, "")}`];
  }
}
