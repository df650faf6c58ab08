import { make } from "../../dom.js";
import type { MarkdownPlugin } from "../editor.js";

const REFERENCE = /\b(job #\d{1,19})\b/i;

/** Makes "job #42" a link in the preview. By default it leads to the job's page in the console. */
export function jobLinks({ href = (id) => `#/jobs/${id}` }: { href?(id: string): string } = {}): MarkdownPlugin {
  return (editor) => {
    editor.addButton({ label: "Job link", run: () => editor.wrap("job #", "", "1") });
    editor.processPreview((preview) => {
      const walker = document.createTreeWalker(preview, NodeFilter.SHOW_TEXT);
      const texts: Text[] = [];
      while (walker.nextNode()) texts.push(walker.currentNode as Text);
      for (const text of texts.filter((one) => REFERENCE.test(one.data) && !one.parentElement!.closest("a, code"))) {
        const toNode = (part: string, at: number) =>
          at % 2 ? make("a", { href: href(part.split("#")[1]!) }, part) : part;
        text.replaceWith(...text.data.split(REFERENCE).map(toNode));
      }
    });
  };
}
