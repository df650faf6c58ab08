import { make } from "../../dom.js";
import type { Editor } from "../editor.js";
import type { FormPlugin } from "../form.js";

/** Gives each item of a list a handle, for a mouse or a finger. The keyboard has the buttons beside it. */
export function dragToSort(): FormPlugin {
  return {
    onEditorCreate(editor) {
      if (!editor.isItem) return;
      const handle = make("span", { className: "ac-handle", title: "Drag to sort", "aria-hidden": "true" }, "⠿");
      const others = (): Editor[] => editor.parent!.children.filter((other) => other !== editor);
      const indexAt = ({ clientY }: PointerEvent): number =>
        others().filter(({ element }) => {
          const { top, height } = element.getBoundingClientRect();
          return top + height / 2 < clientY;
        }).length;
      const mark = (index: number | undefined): void => {
        editor.element.classList.toggle("ac-dragged", index !== undefined);
        for (const [at, { element }] of others().entries()) {
          element.classList.toggle("ac-drop-before", at === index);
          element.classList.toggle("ac-drop-after", at + 1 === index);
        }
      };
      handle.onpointerdown = (event) => {
        if (event.button !== 0) return;
        event.preventDefault();
        handle.setPointerCapture(event.pointerId);
      };
      handle.onpointermove = (event) => handle.hasPointerCapture(event.pointerId) && mark(indexAt(event));
      handle.onpointercancel = () => mark(undefined);
      handle.onpointerup = (event) => {
        const hasMoved = editor.element.classList.contains("ac-dragged");
        mark(undefined);
        if (hasMoved) editor.moveTo(indexAt(event));
      };
      editor.actions.prepend(handle);
    },
  };
}
