import { compileSchema } from "../../schema/compile.js";
import { copy, type GivenSchema, own } from "../../schema/json.js";
import type { ValidationError } from "../../schema/messages.js";
import type { SchemaNode } from "../../schema/node.js";
import { button, isShortcut, make, newId } from "../dom.js";
import type { MarkdownPlugin } from "../markdown/editor.js";
import { builtInTypes } from "./controls/index.js";
import { tryJson } from "./controls/leaves.js";
import { Editor, type EditorType, type Host, type Slot } from "./editor.js";
import { History } from "./history.js";
import { withValue } from "./values.js";

export interface FormError {
  pointer: string;
  /** It follows the field's label, as in "must be a number". */
  message: string;
}

export interface FormPlugin {
  /** Before the first editor is made. It may give a function, which is called when the form is destroyed. */
  init?(form: Form): unknown;
  /** Children come before their parent. */
  onEditorCreate?(editor: Editor): void;
  /** An item has moved, or one above it. */
  onPointerChange?(editor: Editor, earlier: string): void;
  onEditorDestroy?(editor: Editor): void;
}

export interface FormOptions {
  /** A JSON Schema, or the result of `compileSchema`. */
  schema: GivenSchema | SchemaNode;
  /** Default: the schema's defaults, and a blank for each required value. */
  value?: unknown;
  /** For a schema without a title. Default "Value". */
  label?: string;
  /** They are tried before the built-in ones. */
  editors?: readonly EditorType[];
  plugins?: readonly FormPlugin[];
  /** For the fields that hold Markdown. */
  markdownPlugins?: readonly MarkdownPlugin[];
  /** Gives false for an error that does not count. */
  keepError?(error: FormError, value: unknown): boolean;
  onChange?(value: unknown): void;
}

export class Form {
  readonly element = make("div", { className: "ac-form" });
  readonly #options: FormOptions;
  readonly #slot: Slot;
  readonly #history: History;
  readonly #root: Editor;
  readonly #cleanUps: unknown[];
  readonly #undo = button("Undo", () => this.undo());
  readonly #redo = button("Redo", () => this.redo());
  readonly #toggle = button("JSON", () => this.#switch());
  readonly #rawErrors = make("p", { className: "ac-error", id: newId(), "aria-live": "polite" });
  readonly #raw = make("textarea", {
    className: "ac-code",
    rows: 14,
    spellcheck: false,
    oninput: () => this.#readRaw(),
  });
  #rawProblem: string | undefined;
  #isRaw = false;
  #showsAll = false;

  /** @internal */
  constructor(container: Element, options: FormOptions) {
    const { schema, value, label = "Value", editors = [], plugins = [], markdownPlugins = [] } = options;
    const isCompiled = typeof (schema as SchemaNode | undefined)?.branchFor === "function";
    const node = isCompiled ? (schema as SchemaNode) : compileSchema(schema as GivenSchema, { assertFormats: true });
    this.#options = options;
    this.#slot = { key: label, node, isRequired: true };
    this.#history = new History(copy([value, node.template(), {}].find((one) => one !== undefined)));
    const history = this.#history;
    const host: Host = {
      types: [...editors, ...builtInTypes(markdownPlugins)],
      get value() {
        return history.value;
      },
      change: (editor, next, isTyped) =>
        this.#change(withValue(history.value, editor.path, next), isTyped ? editor : undefined),
      showErrors: () => this.#showErrors(),
      tell(hook, editor, earlier) {
        for (const plugin of plugins) plugin[hook]?.(editor, earlier!);
      },
    };
    this.#cleanUps = plugins.map((plugin) => plugin.init?.(this));
    this.#root = new Editor(host, undefined, this.#slot);
    this.#raw.ariaLabel = `${this.#root.label} as JSON`;
    this.#raw.setAttribute("aria-describedby", this.#rawErrors.id);
    const bar = make("div", { className: "ac-bar" }, this.#undo, this.#redo, this.#toggle);
    this.element.append(bar, this.#root.element, this.#raw, this.#rawErrors);
    this.element.addEventListener("keydown", (event) => this.#onKey(event));
    this.#showRaw(false);
    container.append(this.element);
  }

  /** Reading gives a copy. Setting it can be undone, and calls `onChange`. */
  get value(): unknown {
    return copy(this.#history.value);
  }

  set value(value: unknown) {
    this.#change(copy(value), undefined);
  }

  get errors(): FormError[] {
    const { keepError } = this.#options;
    const { value } = this.#history;
    const typed = this.#isRaw
      ? [{ pointer: "", message: this.#rawProblem }]
      : this.#editors().map(({ pointer, problem }) => ({ pointer, message: problem }));
    const problems = typed.filter((error): error is FormError => error.message !== undefined);
    const all = this.#slot.node.validate(value);
    // Libraries add a long pattern to a format, which says the same in words.
    const isWordy = ({ code, pointer }: ValidationError): boolean =>
      code === "pattern" && all.some((other) => other.code === "format" && other.pointer === pointer);
    const found = all
      .filter((error) => !isWordy(error))
      .filter(({ pointer }) => !problems.some((problem) => problem.pointer === pointer))
      .filter(({ path, pointer, message }) => keepError?.({ pointer, message }, path.reduce(own, value)) ?? true);
    return [
      ...problems,
      ...found.map(({ pointer, message, code }) => ({
        pointer,
        message: code === "pattern" && message.length > 60 ? "is not in the right form" : message,
      })),
    ];
  }

  /** Shows every error, also of fields that were never edited, and puts the focus on the first. True if there is none. */
  validate(): boolean {
    this.#showsAll = true;
    this.#showErrors();
    const [first] = this.errors;
    if (first) (this.#isRaw ? this.#raw : this.#nearest(first.pointer)).focus();
    return !first;
  }

  editorAt(pointer: string): Editor | undefined {
    return this.#editors().find((editor) => editor.pointer === pointer);
  }

  undo(): void {
    this.#travel(-1);
  }

  redo(): void {
    this.#travel(1);
  }

  destroy(): void {
    this.#root.destroy();
    for (const cleanUp of this.#cleanUps.splice(0)) if (typeof cleanUp === "function") cleanUp();
    this.element.remove();
  }

  #editors(from = this.#root): Editor[] {
    return [from, ...from.children.flatMap((child) => this.#editors(child))];
  }

  #nearest(pointer: string, from = this.#root): Editor {
    const child = from.children.find((one) => `${pointer}/`.startsWith(`${one.pointer}/`));
    return child ? this.#nearest(pointer, child) : from;
  }

  /** Input that is no value yet would be lost in the other view, and the value before it sent. */
  #switch(): void {
    const refused = this.#isRaw ? this.#rawProblem && this.#raw : this.#editors().find(({ problem }) => problem);
    if (refused) refused.focus();
    else this.#showRaw(!this.#isRaw);
  }

  #travel(by: number): void {
    const refused = this.#editors().filter(({ problem }) => problem);
    if (by < 0 && (refused.length > 0 || this.#rawProblem)) {
      for (const editor of refused) editor.revert();
      this.#writeRaw();
      this.#showErrors();
      return;
    }
    if (!this.#history.canMove(by)) return;
    this.#history.move(by);
    this.#refresh(undefined);
  }

  #change(value: unknown, source: object | undefined): void {
    this.#history.add(value, source);
    this.#refresh(source);
  }

  #refresh(source: object | undefined): void {
    this.#root.sync(this.#slot);
    if (this.#isRaw && source !== this.#raw) this.#writeRaw();
    this.#showErrors();
    this.#options.onChange?.(this.value);
  }

  #showErrors(): void {
    const { errors } = this;
    const sentences = new Map<Editor, string[]>();
    for (const { pointer, message } of errors) {
      const editor = this.#nearest(pointer);
      if (!this.#showsAll && !editor.isTouched) continue;
      const subject = editor.pointer === pointer ? editor.label : pointer.slice(editor.pointer.length + 1);
      sentences.set(editor, [...(sentences.get(editor) ?? []), `${subject} ${message}.`]);
    }
    for (const editor of this.#editors()) editor.frame.showError(sentences.get(editor)?.join(" ") ?? "");
    const lines = this.#isRaw ? errors.map(({ pointer, message }) => `${pointer || this.#root.label} ${message}.`) : [];
    this.#rawErrors.textContent = lines.join("\n");
    this.#raw.ariaInvalid = String(lines.length > 0);
    this.#undo.ariaDisabled = String(
      !this.#history.canMove(-1) && !this.#rawProblem && !this.#editors().some(({ problem }) => problem),
    );
    this.#redo.ariaDisabled = String(!this.#history.canMove(1));
  }

  #showRaw(isRaw: boolean): void {
    this.#isRaw = isRaw;
    this.#toggle.ariaPressed = String(isRaw);
    this.#root.element.hidden = isRaw;
    this.#raw.hidden = !isRaw;
    if (isRaw) this.#writeRaw();
    this.#showErrors();
  }

  #writeRaw(): void {
    this.#rawProblem = undefined;
    this.#raw.value = JSON.stringify(this.#history.value, null, 2);
  }

  #readRaw(): void {
    const [value, problem] = tryJson(this.#raw.value);
    this.#rawProblem = problem;
    if (problem) this.#showErrors();
    else this.#change(value, this.#raw);
  }

  /** A textarea keeps the browser's own undo, which is finer. */
  #onKey(event: KeyboardEvent): void {
    const by = isShortcut(event, "Mod+Z") ? -1 : isShortcut(event, "Mod+Shift+Z") || isShortcut(event, "Mod+Y") ? 1 : 0;
    if (by === 0 || event.target instanceof HTMLTextAreaElement) return;
    event.preventDefault();
    this.#travel(by);
  }
}

/** Appends a form for the schema to the container. It has no <form> element and no submit button of its own. */
export function createForm(container: Element, options: FormOptions): Form {
  return new Form(container, options);
}
