import { Cell } from "./cell.js";
import { storedCell } from "./session.js";

/** "light" or "dark". Undefined follows the system. */
export const theme = storedCell("theme");
/** It changes whenever the colours may have, for what is drawn on a canvas. */
export const palette = new Cell({});

export function applyTheme(): void {
  const apply = (): void => {
    document.documentElement.style.colorScheme = theme.value ?? "";
    palette.value = {};
  };
  apply();
  theme.listen(apply);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", apply);
}
