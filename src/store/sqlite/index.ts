import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { AftercommitError, messageOf } from "../../model/errors.js";
import { checkChoice, checkOptions, invalidOption } from "../../model/options.js";
import type { Backend, Store } from "../store.js";
import { SqliteBackend } from "./backend.js";
import { Database } from "./database.js";
import { loadDriver, type SqliteDriver } from "./driver.js";
import { migrationSql } from "./migrate.js";
import { Names } from "./names.js";

export type { SqliteDriver } from "./driver.js";

export interface SqliteOptions {
  /** Starts each table's name. Default `aftercommit_`. */
  prefix?: string;
  /** The copy of SQLite that the rest of this process uses. Default `"better-sqlite3"`. */
  driver?: SqliteDriver | "better-sqlite3" | "node";
}

/** A store in the file at `path`, or a private throwaway one for `":memory:"`. */
export function sqliteStore(path: string, options: SqliteOptions = {}): Store {
  if (typeof path !== "string" || path === "") throw invalidOption("path", "a file name", path, "The SQLite path");
  checkOptions(options, ["prefix", "driver"], "sqliteStore");
  const { driver = "better-sqlite3" } = options;
  if (typeof driver !== "function") checkChoice(driver, "driver", ["better-sqlite3", "node"]);
  const names = new Names(options.prefix);
  const file = path === ":memory:" ? undefined : resolve(path);
  const name = file ? `sqlite:${path}` : "memory:";

  return {
    name,
    migrationSql: (version) => migrationSql(names, version),
    async open(settings): Promise<Backend> {
      // A missing folder is left to the driver, since no migration would cure it.
      if (settings.mustExist && file && !existsSync(file) && existsSync(dirname(file))) {
        const message = `The tables are not installed, as ${name} does not exist. Check the path, or run "aftercommit migrate".`;
        throw new AftercommitError("SCHEMA_OUTDATED", message);
      }
      const loaded = typeof driver === "function" ? driver : await loadDriver(driver);
      // A true in-memory database has no log, so its reader would be locked out by an open transaction.
      const scratch = file ? undefined : mkdtempSync(join(tmpdir(), "aftercommit-"));
      const cleanUp = (): void => discard(scratch);
      let db: Database | undefined;
      try {
        db = new Database(name, names, file ?? join(scratch!, "memory.db"), loaded, settings);
        await db.configure(file !== undefined);
        return new SqliteBackend(db, file, cleanUp);
      } catch (error) {
        db?.close();
        const cause = error instanceof AftercommitError ? error.cause : error;
        if (!cause) throw error;
        const isAddonFault = (cause as { code?: string }).code === "ERR_DLOPEN_FAILED";
        const advice = isAddonFault ? 'Run "npm rebuild better-sqlite3".' : "Check the path and its permissions.";
        const message = `Cannot open ${name}: ${messageOf(cause).replace(/\.$/, "")}. ${advice}`;
        throw new AftercommitError("STORE_UNAVAILABLE", message, { cause });
      } finally {
        cleanUp();
      }
    },
  };
}

// The open connections keep their files. Windows refuses until they are closed.
function discard(folder: string | undefined): void {
  try {
    if (folder) rmSync(folder, { recursive: true, force: true });
  } catch {}
}
