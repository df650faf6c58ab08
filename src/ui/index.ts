export type { Control, Editor, EditorType } from "./form/editor.js";
export { createForm, type Form, type FormError, type FormOptions, type FormPlugin } from "./form/form.js";
export { dragToSort } from "./form/plugins/drag-to-sort.js";
export { selection } from "./form/plugins/selection.js";
export {
  createMarkdownEditor,
  type MarkdownButton,
  type MarkdownEditor,
  type MarkdownOptions,
  type MarkdownPlugin,
} from "./markdown/editor.js";
export { jobLinks } from "./markdown/plugins/job-links.js";
export { tables } from "./markdown/plugins/tables.js";
