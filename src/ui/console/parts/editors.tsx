// The form and the Markdown editor of aftercommit/ui, as components.
import type { JSX, RefObject } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { isObject, type Key } from "../../../schema/json.js";
import { toPointer } from "../../../schema/pointer.js";
import { button, make } from "../../dom.js";
import {
  createForm,
  createMarkdownEditor,
  dragToSort,
  type EditorType,
  type Form,
  jobLinks,
  selection,
  tables,
} from "../../index.js";
import type { Schema } from "../types.js";

const REDACTED = "[redacted]";
const MARKDOWN_PLUGINS = [tables(), jobLinks()];

const isMark = (value: unknown): boolean => typeof value === "string" && /^\[redacted( \/.*)?\]$/s.test(value);

/** A mark in a list names its place, so that its value follows it when items move. */
function withPlaces(value: unknown, path: Key[] = []): unknown {
  if (value === REDACTED) return path.some((key) => typeof key === "number") ? `[redacted ${toPointer(path)}]` : value;
  if (Array.isArray(value)) return value.map((item, at) => withPlaces(item, [...path, at]));
  return isObject(value)
    ? Object.fromEntries(Object.entries(value).map(([key, part]) => [key, withPlaces(part, [...path, key])]))
    : value;
}

/** The server puts the stored value back where the mark is left. */
const HIDDEN: EditorType = {
  test: (_, value) => isMark(value),
  create(editor) {
    const replace = button("Replace", () => {
      editor.set(editor.node.template() ?? "", { redraw: true });
      editor.focus();
    });
    const element = make(
      "div",
      { className: "ac-bar" },
      make("span", { className: "ac-hint" }, "Hidden. It stays as it is."),
      replace,
    );
    return { element, update: () => replace.setAttribute("aria-label", `Replace ${editor.label}`) };
  },
};

interface FormProps {
  form: RefObject<Form | null>;
  label: string;
  schema: Schema | undefined;
  value?: unknown;
}

/** It is made once, so that a refresh of the view does not undo what was typed. */
export function SchemaForm({ form, label, schema = {}, value }: FormProps): JSX.Element {
  const container = useRef<HTMLDivElement>(null);
  const [problem, setProblem] = useState("");
  useLayoutEffect(() => {
    const options = {
      label,
      value: withPlaces(value),
      editors: [HIDDEN],
      plugins: [selection(), dragToSort()],
      markdownPlugins: MARKDOWN_PLUGINS,
      keepError: (_: unknown, at: unknown) => !isMark(at),
    };
    try {
      form.current = createForm(container.current!, { ...options, schema });
    } catch (error) {
      setProblem(`The contract gives no form: ${(error as Error).message}`);
      form.current = createForm(container.current!, { ...options, schema: {} });
    }
    return () => form.current?.destroy();
  }, []);
  return (
    <>
      {problem && <p class="note">{problem}</p>}
      <div ref={container} />
    </>
  );
}

/** Without `onChange` it only shows the text. */
export function Markdown({
  label,
  text,
  onChange,
}: {
  label: string;
  text: string;
  onChange?(text: string): void;
}): JSX.Element {
  const container = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    const options = { label, value: text, readOnly: !onChange, plugins: MARKDOWN_PLUGINS, onChange };
    const editor = createMarkdownEditor(container.current!, options);
    return () => editor.destroy();
  }, [text]);
  return <div ref={container} />;
}
