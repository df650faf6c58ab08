import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { createInterface } from "node:readline";

/** One place in a campaign, which a new process takes after each kill. */
export class Actor {
  isReady = false;
  isFinished = false;
  #child;
  #ended;
  #lives = 0;
  #orders = {};

  /** `proxy` lies between it and the database. */
  constructor(name, settings, proxy, history) {
    Object.assign(this, { name, settings, proxy, history });
    this.start();
  }

  start() {
    const name = `${this.name}-${++this.#lives}`;
    const settings = { ...this.settings, name, seed: this.settings.seed + this.#lives * 1000 };
    const args = ["--expose-gc", join(import.meta.dirname, "actor.mjs"), JSON.stringify(settings)];
    const child = spawn(process.execPath, args, { stdio: ["ignore", "inherit", "pipe", "pipe", "ipc"] });
    let errors = "";
    child.stderr.on("data", (text) => {
      errors = (errors + text).slice(-2000);
    });
    createInterface(child.stdio[3]).on("line", (line) => {
      // A kill can cut the last line, and what it would have told of has then not begun.
      if (!line.endsWith("}")) return;
      const event = { ...JSON.parse(line), actor: this.name };
      if (event.kind === "ready") this.isReady = true;
      if (event.kind === "finished") this.isFinished = true;
      this.history.add(event);
    });
    [this.#child, this.isReady] = [child, false];
    this.#ended = once(child, "close").then(() => {
      if (this.#child !== child) return;
      this.history.add({ kind: "crash", actor: name, errors });
      this.start();
    });
    this.order({});
  }

  /** They hold for its later processes too. */
  order(orders) {
    this.#orders = { ...this.#orders, sample: false, ...orders };
    this.#child?.send(this.#orders, () => {});
  }

  signal(name) {
    this.#child?.kill(name);
  }

  kill() {
    this.signal("SIGKILL");
    this.#child = undefined;
    return this.#ended;
  }
}
