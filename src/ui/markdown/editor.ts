import { button, isShortcut, make } from "../dom.js";
import { renderMarkdown } from "./render.js";

export interface MarkdownButton {
  /** Its name, for the tooltip and for screen readers. */
  label: string;
  /** What it shows. Default: the label. */
  text?: string;
  /** Such as "Mod+B", where Mod is Control or Command. */
  shortcut?: string;
  run(editor: MarkdownEditor): void;
}

/** It may give a function, which is called when the editor is destroyed. */
export type MarkdownPlugin = (editor: MarkdownEditor) => unknown;

export interface MarkdownOptions {
  value?: string;
  /** For screen readers. Default "Text". */
  label?: string;
  /** Shows the preview alone. */
  readOnly?: boolean;
  plugins?: readonly MarkdownPlugin[];
  /** For edits, and not for setting `value`. */
  onChange?(value: string): void;
}

const BUTTONS: MarkdownButton[] = [
  { label: "Bold", text: "B", shortcut: "Mod+B", run: (editor) => editor.wrap("**") },
  { label: "Italic", text: "I", shortcut: "Mod+I", run: (editor) => editor.wrap("_") },
  {
    label: "Code",
    shortcut: "Mod+E",
    run: (editor) => (editor.selection.includes("\n") ? editor.wrap("```\n", "\n```") : editor.wrap("`")),
  },
  { label: "Link", shortcut: "Mod+K", run: (editor) => editor.wrap("[", "](https://)") },
  { label: "Heading", run: (editor) => editor.prefixLines("# ") },
  { label: "List", run: (editor) => editor.prefixLines("- ") },
  { label: "Numbers", run: (editor) => editor.prefixLines("1. ") },
  { label: "Quote", run: (editor) => editor.prefixLines("> ") },
];

export class MarkdownEditor {
  readonly element = make("div", { className: "ac-markdown" });
  readonly textarea = make("textarea", { rows: 7 });
  readonly #toolbar = make("div", { className: "ac-bar", role: "toolbar" });
  readonly #preview = make("div", { className: "ac-preview" });
  readonly #buttons: MarkdownButton[] = [];
  readonly #processors: ((preview: HTMLElement) => void)[] = [];
  readonly #cleanUps: unknown[];

  /** @internal */
  constructor(container: Element, { value = "", label = "Text", readOnly, plugins = [], onChange }: MarkdownOptions) {
    const { textarea } = this;
    Object.assign(textarea, { value, ariaLabel: label });
    textarea.oninput = () => {
      this.#render();
      onChange?.(this.value);
    };
    textarea.onkeydown = (event) => {
      const found = this.#buttons.findLast(({ shortcut }) => shortcut && isShortcut(event, shortcut));
      if (!found) return;
      event.preventDefault();
      found.run(this);
    };
    this.#toolbar.ariaLabel = `Formatting of ${label}`;
    this.#toolbar.onkeydown = (event) => this.#moveInToolbar(event);
    this.element.append(
      ...(readOnly
        ? [this.#preview]
        : [this.#toolbar, make("div", { className: "ac-panes" }, textarea, this.#preview)]),
    );
    for (const one of BUTTONS) this.addButton(one);
    this.#cleanUps = plugins.map((plugin) => plugin(this));
    this.#render();
    container.append(this.element);
  }

  get value(): string {
    return this.textarea.value;
  }

  set value(text: string) {
    this.textarea.value = text;
    this.#render();
  }

  /** The text that is selected. */
  get selection(): string {
    return this.value.slice(this.textarea.selectionStart, this.textarea.selectionEnd);
  }

  addButton(definition: MarkdownButton): HTMLButtonElement {
    const { label, text = label, shortcut } = definition;
    const element = button(text, () => definition.run(this));
    const keys = shortcut?.replace("Mod", navigator.userAgent.includes("Mac") ? "Meta" : "Control");
    Object.assign(element, {
      ariaLabel: label,
      title: keys ? `${label} (${keys})` : label,
      tabIndex: this.#buttons.length === 0 ? 0 : -1,
    });
    if (keys) element.ariaKeyShortcuts = keys;
    this.#buttons.push(definition);
    this.#toolbar.append(element);
    return element;
  }

  /** Called with the preview's elements after each change. */
  processPreview(process: (preview: HTMLElement) => void): void {
    this.#processors.push(process);
    this.#render();
  }

  /** In place of the selection. */
  insert(text: string): void {
    const { textarea } = this;
    textarea.focus();
    // Only this keeps the browser's undo. It would type into another field, if that has kept the focus.
    if (textarea.matches(":focus") && document.execCommand(text ? "insertText" : "delete", false, text)) return;
    textarea.setRangeText(text, textarea.selectionStart, textarea.selectionEnd, "end");
    textarea.dispatchEvent(new Event("input", { bubbles: true }));
  }

  /** Puts marks around the selection, or takes them away if they are there. */
  wrap(before: string, after = before, placeholder = "text"): void {
    // A mark beside a space is no mark, and a double click selects the space after a word.
    const [whole, first] = [this.selection, this.textarea.selectionStart];
    const start = first + (whole.trim() ? whole.length - whole.trimStart().length : 0);
    const end = start + (whole.trim() || whole).length;
    this.textarea.setSelectionRange(start, end);
    const isWrapped = this.value.slice(0, start).endsWith(before) && this.value.slice(end).startsWith(after);
    const inner = this.selection || (isWrapped ? "" : placeholder);
    if (isWrapped) this.textarea.setSelectionRange(start - before.length, end + after.length);
    this.insert(isWrapped ? inner : before + inner + after);
    const from = start + (isWrapped ? -before.length : before.length);
    this.textarea.setSelectionRange(from, from + inner.length);
  }

  /** Starts each selected line with a mark, or takes it away if all have it. */
  prefixLines(prefix: string): void {
    const { value, selectionStart, selectionEnd } = this.textarea;
    const start = value.slice(0, selectionStart).lastIndexOf("\n") + 1;
    const end = `${value}\n`.indexOf("\n", Math.max(selectionStart, selectionEnd - 1));
    const lines = value.slice(start, end).split("\n");
    const hasIt = lines.every((line) => line.startsWith(prefix));
    const text = lines.map((line) => (hasIt ? line.slice(prefix.length) : prefix + line)).join("\n");
    this.textarea.setSelectionRange(start, end);
    this.insert(text);
    if (lines.length > 1) this.textarea.setSelectionRange(start, start + text.length);
  }

  destroy(): void {
    for (const cleanUp of this.#cleanUps.splice(0)) if (typeof cleanUp === "function") cleanUp();
    this.element.remove();
  }

  #render(): void {
    this.#preview.replaceChildren(renderMarkdown(this.value));
    for (const process of this.#processors) process(this.#preview);
  }

  /** The toolbar is one stop for Tab, and the arrows move within it. */
  #moveInToolbar({ key, target }: KeyboardEvent): void {
    const all = [...this.#toolbar.querySelectorAll("button")];
    const by = key === "ArrowRight" ? 1 : key === "ArrowLeft" ? -1 : 0;
    if (by === 0) return;
    const next = all.at((all.indexOf(target as HTMLButtonElement) + by) % all.length)!;
    for (const one of all) one.tabIndex = one === next ? 0 : -1;
    next.focus();
  }
}

/** Appends an editor with a toolbar and a live preview to the container. */
export function createMarkdownEditor(container: Element, options: MarkdownOptions = {}): MarkdownEditor {
  return new MarkdownEditor(container, options);
}
