type Child = Node | string | undefined | false;

/** Text becomes text nodes, and never markup. A name with a hyphen, or "role", is an attribute. */
export function make<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Partial<HTMLElementTagNameMap[Tag]> & Record<`${string}-${string}`, string> = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-") || name === "role") element.setAttribute(name, String(value));
    else Reflect.set(element, name, value);
  }
  element.append(...children.filter((child): child is Node | string => Boolean(child)));
  return element;
}

export function button(text: string, onclick: () => void): HTMLButtonElement {
  return make("button", { type: "button", className: "ac-button", onclick }, text);
}

let lastId = 0;
/** A page may hold two copies of this module. */
const COPY = Math.random().toString(36).slice(2, 6);

export const newId = (): string => `ac-${COPY}-${++lastId}`;

/** Makes these the children, and moves none that is in its place. What had the focus keeps it. */
export function arrange(parent: HTMLElement, children: HTMLElement[]): void {
  const focused = document.activeElement;
  for (const [at, child] of children.entries()) {
    if (parent.children[at] !== child) parent.insertBefore(child, parent.children[at] ?? null);
  }
  while (parent.children.length > children.length) parent.lastElementChild!.remove();
  if (focused instanceof HTMLElement && focused !== document.activeElement && parent.contains(focused)) focused.focus();
}

/** Such as "Mod+Shift+Z", where Mod is Control or Command. */
export function isShortcut(event: KeyboardEvent, shortcut: string): boolean {
  const parts = shortcut.toLowerCase().split("+");
  const held = { mod: event.ctrlKey || event.metaKey, shift: event.shiftKey, alt: event.altKey };
  return (
    event.key.toLowerCase() === parts.at(-1) && Object.entries(held).every(([key, is]) => parts.includes(key) === is)
  );
}
