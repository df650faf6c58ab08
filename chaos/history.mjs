/** All that the actors have told, and at the end what the store holds. */
export class History {
  /** Writes by id: `{ names, at, usesTx, undoes, isSeen, delay, isCommitted }`. */
  writes = new Map();
  /** In the order of their commits. */
  effects = [];
  seen = new Set();
  raised = [];
  reads = [];
  crashes = [];
  memory = [];
  /** How often each thing happened that only shows what the campaign reached. */
  counts = new Map();
  jobs = 0;
  /** On a SQL store: the ids of the writes whose transactions committed, the counter, and its recorded changes. */
  tables;
  /** By queue, what never finished. */
  stuck = {};

  add(event) {
    const { kind, id } = event;
    if (kind === "try") this.writes.set(id, event);
    else if (kind === "committed") {
      this.writes.get(id).isCommitted = true;
      this.jobs += this.writes.get(id).names.length;
    } else if (kind === "seen") this.seen.add(event.n);
    else if (kind === "raised") this.raised.push(event);
    else if (kind === "read") this.reads.push(event);
    else if (kind === "crash") this.crashes.push(event);
    else if (kind === "memory") this.memory.push(event);
    else if (kind === "error" || kind === "log") this.count(`${kind} ${event.code ?? ""} ${gist(event.message)}`);
    else this.count(kind);
  }

  /** The ids of the writes that failed or got no answer. */
  get unconfirmed() {
    return [...this.writes.values()].filter((one) => !one.undoes && !one.isCommitted).map(({ id }) => id);
  }

  count(what, by = 1) {
    this.counts.set(what, (this.counts.get(what) ?? 0) + by);
  }
}

const gist = (message) => message.replace(/\S*\d\S*/g, "#").slice(0, 150);
