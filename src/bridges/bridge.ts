// What a route asks of another broker.
import type { Logger } from "../model/logger.js";
import type { Body } from "../protocols/bodies.js";

export interface Message extends Body {
  headers: Record<string, string>;
  orderKey?: string | undefined;
  /** The same each time that this message is taken or sent, so that a repeat can be told. Some sources have none. */
  id?: string | undefined;
}

/** The source keeps it from other consumers until it is settled, however long that takes. A crash gives it back. */
export interface Taken extends Message {
  ack(): Promise<void>;
  /** It stays in the source, for another try. */
  release(): Promise<void>;
}

export interface Source {
  /** Waits some seconds for the first message, and gives none if it does not come or `signal` aborts. */
  take(max: number, signal: AbortSignal): Promise<Taken[]>;
  close(): Promise<void>;
}

export interface Sink {
  /**
   * Resolves once the broker has stored it. A `PermanentError` means that it will never take this message, and each
   * other error that it may later. Calls overlap, and each has a deadline.
   */
  send(message: Message): Promise<void>;
  close(): Promise<void>;
}

/** A URL that has been checked. Nothing is loaded or contacted before one of its sides is opened. */
export interface Bridge {
  /** Undefined where nothing can be taken, as from an SNS topic. */
  openSource: ((logger: Logger) => Promise<Source>) | undefined;
  /** Undefined where nothing can be sent, as to a subject with a wildcard. */
  openSink: ((logger: Logger) => Promise<Sink>) | undefined;
}

/** It throws INVALID_OPTION, with `field`, for a URL that it cannot use. */
export type BridgeKind = (url: URL, field: string) => Bridge;
