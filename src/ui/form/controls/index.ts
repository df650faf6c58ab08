import { make } from "../../dom.js";
import { createMarkdownEditor, type MarkdownPlugin } from "../../markdown/editor.js";
import type { EditorType } from "../editor.js";
import { ARRAY, OBJECT } from "./containers.js";
import {
  BOOLEAN,
  CONSTANT,
  DATE,
  DATE_TIME,
  ENUM,
  isText,
  JSON_TEXT,
  LONG_TEXT,
  NUMERIC,
  orAbsent,
  TEXT,
} from "./leaves.js";

/** In the order in which they are tried. */
export function builtInTypes(markdownPlugins: readonly MarkdownPlugin[]): EditorType[] {
  const markdown: EditorType = {
    test: (schema, value) =>
      isText(schema, value) && (schema.format === "markdown" || schema.contentMediaType === "text/markdown"),
    create(editor) {
      const element = make("div");
      const onChange = (text: string): void => editor.set(orAbsent(editor, text));
      const inner = createMarkdownEditor(element, { label: editor.label, plugins: markdownPlugins, onChange });
      return {
        element,
        input: inner.textarea,
        update(value) {
          inner.value = String(value ?? "");
        },
        destroy: () => inner.destroy(),
      };
    },
  };
  return [CONSTANT, ENUM, BOOLEAN, NUMERIC, markdown, LONG_TEXT, DATE, DATE_TIME, TEXT, OBJECT, ARRAY, JSON_TEXT];
}
