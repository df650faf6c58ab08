import { button, make, newId } from "../dom.js";

interface Description {
  pointer: string;
  label: string;
  hint: string;
  isRequired: boolean;
  isRemovable: boolean;
  choice: number;
}

/** The elements around an editor's control. */
export class Frame {
  readonly element = make("div", { className: "ac-field" });
  readonly actions = make("span", { className: "ac-actions" });
  readonly #label = make("label", { id: newId() });
  readonly #hint = make("p", { className: "ac-hint", id: newId() });
  readonly #error = make("p", { className: "ac-error", id: newId(), "aria-live": "polite" });
  readonly #body = make("div", { className: "ac-body" });
  readonly #select: HTMLSelectElement;
  readonly #add: HTMLButtonElement;
  readonly #remove: HTMLButtonElement;
  #input: HTMLElement | undefined;

  constructor(on: { choose(at: number): void; add(): void; remove(): void }) {
    this.#select = make("select", { className: "ac-choice", onchange: () => on.choose(this.#select.selectedIndex) });
    this.#add = button("Add", on.add);
    this.#remove = button("Remove", on.remove);
    const head = make(
      "div",
      { className: "ac-head" },
      this.#label,
      this.#select,
      this.#add,
      this.actions,
      this.#remove,
    );
    this.element.append(head, this.#hint, this.#body, this.#error);
  }

  offer(choices: string[]): void {
    this.#select.replaceChildren(...choices.map((choice) => make("option", {}, choice)));
  }

  hold(control: { element: HTMLElement; input?: HTMLElement } | undefined): void {
    this.#body.replaceChildren(...(control ? [control.element] : []));
    const input = control?.input;
    this.#input = input;
    if (input) input.id ||= newId();
    input?.setAttribute("aria-describedby", `${this.#hint.id} ${this.#error.id}`);
    put(this.#label, "for", input?.id);
    put(this.element, "role", input ? undefined : "group");
    put(this.element, "aria-labelledby", input ? undefined : this.#label.id);
  }

  describe({ pointer, label, hint, isRequired, isRemovable, choice }: Description): void {
    const isAbsent = !this.#body.hasChildNodes();
    this.element.dataset.pointer = pointer;
    this.element.classList.toggle("ac-required", isRequired);
    this.#label.textContent = label;
    this.#hint.textContent = hint;
    const offer = (element: HTMLElement, isOffered: boolean, words: string): void => {
      element.hidden = !isOffered;
      put(element, "aria-label", isOffered ? `${words} ${label}` : undefined);
    };
    offer(this.#select, !isAbsent && this.#select.length > 1, "Kind of");
    offer(this.#add, isAbsent, "Add");
    offer(this.#remove, isRemovable, "Remove");
    this.#select.selectedIndex = choice;
    if (this.#input) put(this.#input, "aria-required", isRequired ? "true" : undefined);
  }

  showError(text: string): void {
    if (this.#error.textContent !== text) this.#error.textContent = text;
    if (this.#input) put(this.#input, "aria-invalid", text ? "true" : undefined);
  }

  focus(): void {
    const reachable = ":is(input, select, textarea, button):not([hidden], :disabled)";
    (
      this.#input ??
      this.#body.querySelector<HTMLElement>(reachable) ??
      this.element.querySelector<HTMLElement>(reachable)
    )?.focus();
  }
}

function put(element: HTMLElement, name: string, value: string | undefined): void {
  if (value === undefined) element.removeAttribute(name);
  else element.setAttribute(name, value);
}
