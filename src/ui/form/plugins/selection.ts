import type { Editor } from "../editor.js";
import type { FormPlugin } from "../form.js";

export interface Selection extends FormPlugin {
  readonly selected: Editor | undefined;
  select(editor: Editor | undefined): void;
}

/** Marks the editor that was last clicked or focused with the class `ac-selected`. `onSelect` also hears when it moves. */
export function selection({ onSelect }: { onSelect?(editor: Editor | undefined): void } = {}): Selection {
  const editors = new WeakMap<Element, Editor>();
  let selected: Editor | undefined;
  const select = (editor: Editor | undefined): void => {
    if (editor === selected) return;
    selected?.element.classList.remove("ac-selected");
    editor?.element.classList.add("ac-selected");
    selected = editor;
    onSelect?.(editor);
  };
  return {
    get selected() {
      return selected;
    },
    select,
    init({ element }) {
      const onEvent = ({ target }: Event): void => {
        const field = (target as Element).closest(".ac-field");
        if (field) select(editors.get(field));
      };
      element.addEventListener("focusin", onEvent);
      element.addEventListener("pointerdown", onEvent);
    },
    onEditorCreate: (editor) => void editors.set(editor.element, editor),
    onPointerChange(editor) {
      if (editor === selected) onSelect?.(editor);
    },
    onEditorDestroy(editor) {
      if (editor === selected) select(undefined);
    },
  };
}
