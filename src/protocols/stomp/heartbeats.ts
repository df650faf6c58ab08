import type { Socket } from "node:net";
import { describe } from "../../model/options.js";
import { watchSilence } from "../broker/standstill.js";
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
  let written = -1;
  const speak = (): void => {
    if (socket.bytesWritten === written) beat();
    written = socket.bytesWritten;
  };
  const speaking = outgoing && setInterval(speak, outgoing / 2);
  const stopListening = incoming ? watchSilence(socket, { every: incoming, checks: PATIENCE }, onSilence) : undefined;
  return () => {
    clearInterval(speaking);
    stopListening?.();
  };
}
