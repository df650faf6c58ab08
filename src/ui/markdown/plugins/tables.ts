import type { MarkdownPlugin } from "../editor.js";

/** A button that inserts a table. Selected lines with tabs in them, as a spreadsheet copies them, become its rows. */
export function tables({ rows = 2, columns = 3 }: { rows?: number; columns?: number } = {}): MarkdownPlugin {
  const blank = (): string[][] => [
    Array.from({ length: columns }, (_, at) => `Column ${at + 1}`),
    ...Array.from({ length: rows }, () => new Array<string>(columns).fill("")),
  ];
  return (editor) => {
    const run = (): void => {
      const { selection, textarea } = editor;
      const isGiven = selection.includes("\t");
      if (!isGiven) textarea.selectionStart = textarea.selectionEnd;
      const cells = isGiven
        ? selection
            .replace(/\n+$/, "")
            .split("\n")
            .map((line) => line.split("\t"))
        : blank();
      const width = Math.max(...cells.map((row) => row.length));
      const toLine = (row: string[]): string =>
        `| ${Array.from({ length: width }, (_, at) => row[at]?.replaceAll("|", "\\|") ?? "").join(" | ")} |\n`;
      const lines = cells.toSpliced(1, 0, new Array(width).fill("---")).map(toLine);
      const before = editor.value.slice(0, textarea.selectionStart);
      const gap = before === "" || before.endsWith("\n\n") ? "" : before.endsWith("\n") ? "\n" : "\n\n";
      editor.insert(`${gap}${lines.join("")}\n`);
    };
    editor.addButton({ label: "Table", run });
  };
}
