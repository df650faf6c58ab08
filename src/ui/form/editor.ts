import { equal, type Key, own, type SchemaObject } from "../../schema/json.js";
import type { SchemaNode } from "../../schema/node.js";
import { toPointer } from "../../schema/pointer.js";
import { accepts, blankOf, type Choice, choicesOf, labelsOf } from "./choices.js";
import { Frame } from "./frame.js";
import { moved, toLabel } from "./values.js";

/** What shows and edits one value. The editor around it has the label, the hint and the errors. */
export interface Control {
  element: HTMLElement;
  /** What the label and the errors are tied to. Without it the editor is a group. */
  input?: HTMLElement;
  /** Called at first, and for each value that did not come from this control's own `editor.set`. */
  update(value: unknown): void;
  destroy?(): void;
}

export interface EditorType {
  /** The first type that gives true is used. `schema` has its references resolved, and one `type` at most. */
  test(schema: SchemaObject, value: unknown): boolean;
  create(editor: Editor): Control;
  /** It cannot show that there is no value. An "Add" button then stands in its place. */
  needsValue?: boolean;
}

/** @internal What an editor needs of its form. */
export interface Host {
  readonly types: readonly EditorType[];
  readonly value: unknown;
  change(editor: Editor, value: unknown, isTyped: boolean): void;
  showErrors(): void;
  tell(hook: "onEditorCreate" | "onEditorDestroy" | "onPointerChange", editor: Editor, earlier?: string): void;
}

/** @internal Where the parent's schema puts an editor. */
export interface Slot {
  key: Key;
  node: SchemaNode;
  isRequired: boolean;
}

/** The part of a form for one place in the data. It stays with its item when a list is reordered. */
export class Editor {
  readonly parent: Editor | undefined;
  /** For a plugin's buttons. */
  readonly actions: HTMLElement;
  readonly element: HTMLElement;
  /** @internal */
  readonly frame: Frame;
  /** @internal Its errors show once it has been edited. */
  isTouched = false;
  /** @internal What is typed cannot be a value. */
  problem: string | undefined;
  children: readonly Editor[] = [];
  pointer: string;
  schema: SchemaObject = {};
  readonly #host: Host;
  #slot: Slot;
  #choices: Choice[] = [];
  #choice!: Choice;
  #type: EditorType | undefined;
  #control: Control | undefined;
  #shown: { value: unknown } | undefined;
  /** The change under way was made in it, or below it. */
  #isSource = false;

  /** @internal */
  constructor(host: Host, parent: Editor | undefined, slot: Slot) {
    this.#host = host;
    this.parent = parent;
    this.#slot = slot;
    this.pointer = toPointer(this.path);
    this.frame = new Frame({
      choose: (at) => this.#choose(at),
      add: () => this.#choose(0),
      remove: () => this.remove(),
    });
    this.element = this.frame.element;
    this.actions = this.frame.actions;
    this.sync(slot);
    host.tell("onEditorCreate", this);
  }

  get path(): Key[] {
    return this.parent ? [...this.parent.path, this.#slot.key] : [];
  }

  get value(): unknown {
    return this.parent ? own(this.parent.value, this.#slot.key) : this.#host.value;
  }

  get isRequired(): boolean {
    return this.#slot.isRequired;
  }

  /** Whether it is an item of a list. */
  get isItem(): boolean {
    return typeof this.#slot.key === "number";
  }

  get label(): string {
    const { key, node } = this.#slot;
    const { title } = node.merged();
    if (typeof key === "number") return `${typeof title === "string" ? title : "Item"} ${key + 1}`;
    return typeof title === "string" && title ? title : toLabel(key);
  }

  /** Whether an empty control may stand for no value. Any other editor would be gone, or change its kind. */
  get mayBeAbsent(): boolean {
    const isListed = own(this.parent?.schema.properties, this.#slot.key) !== undefined;
    return isListed && !this.isItem && !this.hasChoices;
  }

  /** @internal Whether it is one of several kinds of value, such as text or null. */
  get hasChoices(): boolean {
    return this.#choices.length > 1;
  }

  /** @internal The schema of the branch that is chosen. */
  get node(): SchemaNode {
    return this.#choice.node;
  }

  /** Undefined removes a property. With `redraw`, the control is chosen and updated as for a value from outside. */
  set(value: unknown, { redraw = false } = {}): void {
    this.problem = undefined;
    if (!redraw) this.#shown = { value };
    const line: Editor[] = [];
    for (let editor: Editor | undefined = this; editor; editor = editor.parent) line.push(editor);
    for (const editor of line) [editor.isTouched, editor.#isSource] = [true, true];
    this.#host.change(this, value, !redraw);
    for (const editor of line) editor.#isSource = false;
  }

  /** For input that is no value yet. The form is invalid until the next `set`. */
  refuse(message: string): void {
    [this.problem, this.isTouched] = [message, true];
    this.#host.showErrors();
  }

  /** @internal Shows the value again, in place of input that was refused. */
  revert(): void {
    this.#draw(this.value, false);
  }

  /** Moves an item to another index of its list. */
  moveTo(index: number): void {
    const { parent } = this;
    const from = this.#slot.key as number;
    if (!parent || !this.isItem || index === from || !(index in parent.children)) return;
    parent.children = moved(parent.children, from, index);
    parent.set(moved(parent.value as unknown[], from, index), { redraw: true });
  }

  remove(): void {
    const { parent } = this;
    if (!parent) return;
    if (this.isItem) {
      const at = this.#slot.key as number;
      parent.children = parent.children.toSpliced(at, 1);
      this.destroy();
      parent.set((parent.value as unknown[]).toSpliced(at, 1), { redraw: true });
    } else this.set(undefined, { redraw: true });
    (this.element.isConnected ? this : parent).focus();
  }

  focus(): void {
    this.frame.focus();
  }

  /** @internal For a container's control: keeps the children that `find` gives, and makes or destroys the others. */
  fill(slots: Slot[], find: (slot: Slot, at: number) => Editor | undefined): void {
    const kept = slots.map(find);
    const keeps = new Set(kept);
    for (const child of this.children) if (!keeps.has(child)) child.destroy();
    this.children = slots.map((slot, at) => kept[at]?.sync(slot) ?? new Editor(this.#host, this, slot));
  }

  /** @internal Brings it up to date with the form's value. */
  sync(slot: Slot): this {
    const isNewSchema = this.#choices.length === 0 || !isSameSchema(slot.node, this.#slot.node);
    const [earlier, wasRequired] = [this.pointer, this.isRequired];
    this.#slot = slot;
    this.pointer = toPointer(this.path);
    const { value, pointer } = this;
    const isShown = this.#shown !== undefined && Object.is(this.#shown.value, value);
    if (isShown && !isNewSchema && pointer === earlier && wasRequired === slot.isRequired && !this.#isSource)
      return this;
    if (isNewSchema) {
      this.#choices = choicesOf(slot.node);
      this.#choice = this.#choices[0]!;
      this.frame.offer(labelsOf(this.#choices, slot.node.merged()));
    }
    const before = this.#choice;
    if (value !== undefined && (isNewSchema || !this.#isSource) && this.hasChoices && !accepts(before, value))
      this.#choice = this.#choices.find((choice) => choice.isMeant(value)) ?? before;
    this.schema = { ...this.node.merged(value), type: this.#choice.type };
    const isStale = isNewSchema || before !== this.#choice;
    if (isStale || !isShown || this.children.length > 0) this.#draw(value, isStale);
    this.#describe(value);
    if (pointer !== earlier) this.#host.tell("onPointerChange", this, earlier);
    return this;
  }

  /** @internal */
  destroy(): void {
    this.#clear();
    this.#host.tell("onEditorDestroy", this);
    this.element.remove();
  }

  #draw(value: unknown, isStale: boolean): void {
    const found = this.#host.types.find((type) => type.test(this.schema, value))!;
    const type = value === undefined && (found.needsValue || this.hasChoices) ? undefined : found;
    if (isStale || type !== this.#type) {
      this.#clear();
      this.#type = type;
      this.#control = type?.create(this);
      this.frame.hold(this.#control);
    }
    this.problem = undefined;
    this.#shown = { value };
    this.#control?.update(value);
  }

  #describe(value: unknown): void {
    const isOptional = this.parent !== undefined && !this.isRequired && value !== undefined;
    const canBeEmptied = !this.#type?.needsValue && this.mayBeAbsent;
    this.frame.describe({
      pointer: this.pointer,
      label: this.label,
      hint: typeof this.schema.description === "string" ? this.schema.description : "",
      isRequired: this.isRequired && this.parent !== undefined && !this.isItem,
      isRemovable: isOptional && !canBeEmptied,
      choice: this.#choices.indexOf(this.#choice),
    });
  }

  #choose(at: number): void {
    const isAdding = this.value === undefined;
    this.#choice = this.#choices[at]!;
    this.#clear();
    this.set(blankOf(this.#choice, this.value), { redraw: true });
    if (isAdding) this.focus();
  }

  #clear(): void {
    for (const child of this.children) child.destroy();
    this.#control?.destroy?.();
    [this.children, this.#control, this.#type, this.#shown] = [[], undefined, undefined, undefined];
  }
}

/** Nodes are made anew at each change, but the schemas in them are not. */
function isSameSchema(a: SchemaNode, b: SchemaNode): boolean {
  const [parts, others] = [a, b].map(({ position }) => position.places.map((place) => place.schema));
  return (
    parts!.length === others!.length && parts!.every((part, at) => part === others![at] || equal(part, others![at]))
  );
}
