import { closedError } from "../../model/errors.js";
import { Connection, type Driver } from "./connection.js";
import type { Address, RedisConnectionOptions, Source } from "./source.js";

/** One server, and the connection to it that all calls share. */
export class Node {
  readonly name: string;
  readonly host: string;
  readonly #open: () => Connection;
  #connection: Connection | undefined;
  #isClosed = false;

  constructor(driver: Driver, options: RedisConnectionOptions, timeout: number) {
    this.host = options.host ?? "localhost";
    this.name = `${this.host}:${options.port ?? 6379}`;
    this.#open = () => new Connection(driver, options, timeout);
  }

  get connection(): Connection {
    if (!this.#connection || this.#connection.isEnded) this.#connection = this.another();
    return this.#connection;
  }

  /** A connection that is the caller's to end. */
  another(): Connection {
    if (this.#isClosed) throw closedError();
    return this.#open();
  }

  close(): void {
    this.#isClosed = true;
    this.#connection?.destroy(new Error("the client was closed"));
  }
}

/** The servers that are known so far. */
export class Nodes {
  readonly all: Node[] = [];
  readonly #source: Source;
  readonly #create: (address: Partial<Address>) => Node;

  constructor(driver: Driver, source: Source, timeout: number) {
    this.#source = source;
    this.#create = (address) => new Node(driver, { ...source.options, ...address }, timeout);
    for (const address of [{}, ...source.otherNodes]) this.#at(address);
  }

  /** A node that announces no host is on that of the node which named it. */
  announced({ host, port }: Address, namedBy: Node): Node {
    return this.#at(this.#source.reach({ host: host || namedBy.host, port }));
  }

  after(node: Node): Node {
    return this.all[(this.all.indexOf(node) + 1) % this.all.length]!;
  }

  #at(address: Partial<Address>): Node {
    const node = this.#create(address);
    const known = this.all.find(({ name }) => name === node.name);
    if (!known) this.all.push(node);
    return known ?? node;
  }
}
