import type { Socket } from "node:net";
import { describe } from "../../model/options.js";
import { malformed } from "./frames.js";

const LONGEST = 3_600_000;
/** A client is gone after so many of its intervals without a byte. */
const PATIENCE = 3;

interface Heart {
  socket: Socket;
  beat(): void;
  onSilence(): void;
}

/** `ours` is the shortest interval that the server offers, or 0 for none. Gives what stops them. */
export function startHeartbeats(offer: string, ours: number, { socket, beat, onSilence }: Heart): () => void {
  const [, ...theirs] = /^\s*(\d+)\s*,\s*(\d+)\s*$/.exec(offer) ?? [];
  if (theirs.length === 0) throw malformed(`heart-beat must be two numbers, but it is ${describe(offer)}.`);
  const [incoming, outgoing] = theirs.map(Number).map((ms) => ms && ours && Math.min(Math.max(ms, ours), LONGEST));
  let [read, written, misses] = [socket.bytesRead, -1, 0];

  const listen = (): void => {
    // Input that the server itself holds back is no silence.
    misses = socket.bytesRead === read && !socket.isPaused() ? misses + 1 : 0;
    read = socket.bytesRead;
    if (misses === PATIENCE) onSilence();
  };
  const speak = (): void => {
    if (socket.bytesWritten === written) beat();
    written = socket.bytesWritten;
  };
  const timers = [incoming && setInterval(listen, incoming), outgoing && setInterval(speak, outgoing / 2)];
  return () => timers.forEach((timer) => void clearInterval(timer));
}
