import { type Deferred, deferred } from "../../async/deferred.js";
import { after, atMost } from "../../async/timers.js";
import { messageOf } from "../../model/errors.js";
import { askAuthenticate } from "../../server/access/authenticate.js";
import type { Caller } from "../../server/access/caller.js";
import { statusOf } from "../../server/http/problem.js";
import type { Settings } from "../../server/options.js";
import type { Site } from "../../server/site.js";
import { Listeners } from "./listeners.js";
import { Session } from "./session.js";

export interface Limits {
  maxConnections: number;
  /** In milliseconds: how long a client may leave the server's output unread. It also caps the time to sign in. */
  stallTimeout: number;
}

/** A connection, as its protocol shows it to the broker. */
export interface Peer {
  /** The server is stopping: finish what has arrived, say so in the protocol's way, and close. */
  dismiss(): void;
  destroy(): void;
}

/** Before it has signed in, a connection may send no more than this at once. */
export const STRANGER_BYTES = 16 * 1024;
const MOST_STRANGERS = 1000;
const SIGN_IN_TIME = 10_000;

/** What STOMP and AMQP share: who is connected, who they are, and what they may be told of an error. */
export class Broker {
  readonly sites: Site[];
  readonly settings: Settings;
  readonly limits: Limits;
  readonly #peers = new Set<Peer>();
  /** Those that have yet to sign in, oldest first, with what cancels their deadline. */
  readonly #strangers = new Map<Peer, () => void>();
  readonly #listeners: Map<Site, Listeners>;
  #empty: Deferred<void> | undefined;

  constructor(sites: Site[], limits: Limits) {
    this.sites = sites;
    this.settings = sites[0]!.settings;
    this.limits = limits;
    this.#listeners = new Map(sites.map((site) => [site, new Listeners(site)]));
  }

  /** False if there is no room. The oldest stranger makes room, so that silent connections keep nobody out. */
  enter(peer: Peer): boolean {
    const isFull = (): boolean => this.#peers.size >= this.limits.maxConnections;
    const [oldest] = this.#strangers.keys();
    if (oldest && (isFull() || this.#strangers.size >= MOST_STRANGERS)) this.#evict(oldest);
    if (this.#empty || isFull()) return false;
    this.#peers.add(peer);
    this.#strangers.set(
      peer,
      after(Math.min(this.limits.stallTimeout, SIGN_IN_TIME), () => this.#evict(peer)),
    );
    return true;
  }

  /** Undefined for a token that nobody knows. */
  async signIn(peer: Peer, token: string): Promise<Session | undefined> {
    const caller = this.settings.tokens.find(token) ?? (await this.#ask(token));
    if (!caller || !this.#strangers.has(peer)) return undefined;
    this.#forget(peer);
    return new Session(this, caller);
  }

  /** Call it once the connection has ended and its session is closed. */
  leave(peer: Peer): void {
    this.#forget(peer);
    if (this.#peers.delete(peer) && this.#peers.size === 0) this.#empty?.resolve();
  }

  listenersOf(site: Site): Listeners {
    return this.#listeners.get(site)!;
  }

  /** As over HTTP, what nobody foresaw may hold secrets, and goes to the log alone. */
  explain(error: unknown): { status: number; code: string; message: string } {
    const status = statusOf(error);
    if (status !== 500) return { status, code: (error as { code: string }).code, message: messageOf(error) };
    this.settings.logger.error(`A connection failed: ${messageOf(error)}`, { error });
    return { status, code: "INTERNAL_ERROR", message: "It failed. The server's log has the cause." };
  }

  async close(grace: number): Promise<void> {
    this.#empty ??= deferred();
    if (this.#peers.size === 0) this.#empty.resolve();
    for (const peer of this.#peers) peer.dismiss();
    await atMost(grace, this.#empty.promise);
    for (const peer of this.#peers) peer.destroy();
    // Their jobs still go back to their queues.
    await atMost(1000, Promise.all([this.#empty.promise, ...[...this.#listeners.values()].map((one) => one.stop())]));
  }

  #forget(peer: Peer): void {
    this.#strangers.get(peer)?.();
    this.#strangers.delete(peer);
  }

  #evict(peer: Peer): void {
    this.leave(peer);
    peer.destroy();
  }

  /** It sees the token alone. A cookie would let any page sign in over WebSocket. */
  async #ask(token: string): Promise<Caller | undefined> {
    if (!/^[!-~]+$/.test(token)) return undefined;
    const headers = { authorization: `Bearer ${token}` };
    return askAuthenticate(this.settings, () => new Request("http://localhost/", { headers }));
  }
}
