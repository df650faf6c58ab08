import type { Socket } from "node:net";

/** Calls `onStandstill` after so many `checks` in a row at which nothing has moved. Gives what stops it. */
export function watchStandstill(
  { every, checks }: { every: number; checks: number },
  hasMoved: () => boolean,
  onStandstill: () => void,
): () => void {
  let misses = 0;
  const timer = setInterval(() => {
    misses = hasMoved() ? 0 : misses + 1;
    if (misses === checks) onStandstill();
  }, every).unref();
  return () => clearInterval(timer);
}

/** Input that the server itself holds back is no silence. */
export function watchSilence(
  socket: Socket,
  pace: { every: number; checks: number },
  onSilence: () => void,
): () => void {
  let read = socket.bytesRead;
  const hasSpoken = (): boolean => {
    const before = read;
    read = socket.bytesRead;
    return read !== before || socket.isPaused();
  };
  return watchStandstill(pace, hasSpoken, onSilence);
}
