import { type FSWatcher, realpathSync, watch } from "node:fs";
import { Loop } from "../../async/loop.js";
import { messageOf } from "../../model/errors.js";
import { wakeupsOff } from "../hints.js";
import type { WakeupState } from "../store.js";
import type { Database } from "./database.js";

// A commit becomes visible only after its write to the log has been synced, so checks go on for a while.
const WAITS = [0, 1, 1, 1, 2, 3, 4, 8, 16, 32, 64, 128];
// A change that follows our own write this closely is most likely that write.
const ECHO_TIME = 2;
const WAITS_AFTER_ECHO = [5, 200];

/** Tells when another connection has committed, from changes to the write-ahead log. */
export class Watcher {
  state: WakeupState = "on";
  readonly #db: Database;
  readonly #onCommit: () => void;
  readonly #loop = new Loop(async () => this.#check());
  #file: FSWatcher | undefined;
  #version: unknown;
  #waits: number[] = [];

  constructor(db: Database, path: string, onCommit: () => void) {
    this.#db = db;
    this.#onCommit = onCommit;
    this.#version = this.#readVersion();
    try {
      this.#file = watch(`${realpathSync(path)}-wal`, { persistent: false }, () => this.#onChange());
      this.#file.on("error", (error) => this.#degrade(error));
    } catch (error) {
      this.#degrade(error);
    }
  }

  stop(): Promise<void> {
    this.#file?.close();
    return this.#loop.stop();
  }

  #onChange(): void {
    const isEcho = performance.now() - this.#db.wroteAt < ECHO_TIME && this.#waits.length < WAITS_AFTER_ECHO.length;
    this.#waits = [...(isEcho ? WAITS_AFTER_ECHO : WAITS)];
    this.#loop.runWithin(this.#waits.shift()!);
  }

  #check(): number | undefined {
    const version = this.#readVersion();
    if (version !== this.#version) this.#onCommit();
    this.#version = version;
    return this.#waits.shift();
  }

  /** It does not change with this connection's own commits. */
  #readVersion(): unknown {
    try {
      return this.#db.writer.query("pragma data_version")[0]!.data_version;
    } catch {
      return this.#version;
    }
  }

  #degrade(error: unknown): void {
    this.state = "degraded";
    this.#db.settings.logger.warn(wakeupsOff(messageOf(error)));
  }
}
