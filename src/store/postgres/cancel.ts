import { connect, type Socket } from "node:net";
import { atMost } from "../../async/timers.js";
import type { PostgresClient } from "./driver.js";

const CANCEL_REQUEST = 80_877_102;
const LONGEST_WAIT = 1000;

/**
 * Asks the server to stop the client's running statement, which closing the connection would not do. The
 * protocol's own request needs no free connection, and a pooler passes it on. It never rejects.
 */
export async function cancelStatement({ processID, secretKey, host, port, connection }: PostgresClient): Promise<void> {
  // A host's name can stand for several servers, so the request goes where the client's socket went.
  const { remoteAddress, remotePort } = (connection?.stream ?? {}) as Partial<Socket>;
  const local = host?.startsWith("/") ? { path: `${host}/.s.PGSQL.${port}` } : undefined;
  const target = remoteAddress && remotePort ? { host: remoteAddress, port: remotePort } : local;
  if (!target || typeof processID !== "number" || typeof secretKey !== "number") return;

  const request = Buffer.alloc(16);
  for (const [index, value] of [16, CANCEL_REQUEST, processID, secretKey].entries()) {
    request.writeInt32BE(value, index * 4);
  }
  const socket = connect(target).on("error", () => {});
  socket.resume().write(request);
  await atMost(LONGEST_WAIT, new Promise((closed) => socket.on("close", closed)));
  socket.destroy();
}
