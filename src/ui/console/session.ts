import { createContext } from "preact";
import { useContext } from "preact/hooks";
import { Cell } from "./cell.js";
import type { Caller, Role } from "./types.js";

const [, root = "/", name = "default"] = /^(.*?\/)(?:ns\/([\w.-]+)\/)?$/.exec(location.pathname) ?? [];

export const namespace = name;
export const pathOfNamespace = (other: string): string => (other === "default" ? root : `${root}ns/${other}/`);

/** Kept for all of this server's tabs and namespaces. A browser may refuse to store anything. */
export function storedCell(setting: string): Cell<string | undefined> {
  const key = `aftercommit ${root} ${setting}`;
  const cell = new Cell<string | undefined>(undefined);
  const tryStorage = (use: (storage: Storage) => void): void => {
    try {
      use(localStorage);
    } catch {}
  };
  const read = (): void =>
    tryStorage((storage) => {
      const stored = storage.getItem(key) ?? undefined;
      if (stored !== cell.value) cell.value = stored;
    });
  read();
  addEventListener("storage", read);
  cell.listen(() =>
    tryStorage((storage) => (cell.value === undefined ? storage.removeItem(key) : storage.setItem(key, cell.value))),
  );
  return cell;
}

export const token = storedCell("token");

/** A fragment reaches no server's log. It is taken out of the address, and so out of the history. */
export function takeTokenFromLink(): void {
  if (!location.hash.startsWith("#token=")) return;
  token.value = location.hash.slice("#token=".length);
  location.replace("#/");
}

export const CallerContext = createContext<Caller>({ name: "", roles: [], namespaces: [] });

/** What a view needs: the whole store, whole queues, or all that one tenant has. Only the server enforces it. */
export type Reach = "store" | "queues" | "tenant";

export function useMay(): (role: Role, reach?: Reach) => boolean {
  const { roles, queues, tenant } = useContext(CallerContext);
  return (role, reach) =>
    (roles.includes(role) || roles.includes("admin")) &&
    (tenant === undefined || reach === undefined || reach === "tenant") &&
    (queues === undefined || reach === undefined || reach === "queues");
}
