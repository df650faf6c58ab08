import { randomUUID } from "node:crypto";
import { createReadStream } from "node:fs";
import { type FileHandle, open, stat, unlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { messageOf } from "../../model/errors.js";
import { fileError } from "./entry.js";

const CHUNK_BYTES = 64 * 1024;

/** Input that can be read more than once. */
export class Source {
  readonly name: string;
  /** From 0 to 1, for the latest reading. */
  shareRead = 0;
  readonly #file: FileHandle;

  constructor(name: string, file: FileHandle) {
    this.name = name;
    this.#file = file;
  }

  async *bytes(): AsyncGenerator<Buffer> {
    const { size } = await this.#file.stat();
    for (let position = 0; ; ) {
      const { buffer, bytesRead } = await this.#file.read(Buffer.allocUnsafe(CHUNK_BYTES), 0, CHUNK_BYTES, position);
      if (bytesRead === 0) return;
      position += bytesRead;
      this.shareRead = Math.min(1, position / size);
      yield buffer.subarray(0, bytesRead);
    }
  }

  close(): Promise<void> {
    return this.#file.close();
  }
}

export async function openSource(path: string): Promise<Source> {
  const name = path === "-" ? "standard input" : path;
  try {
    if (path === "-") return new Source(name, await spool(process.stdin));
    return new Source(name, (await stat(path)).isFile() ? await open(path) : await spool(createReadStream(path)));
  } catch (error) {
    throw fileError(name, undefined, `It cannot be read (${messageOf(error)})`);
  }
}

/** A pipe goes to disk first, so that a slow writer cannot hold the store's transaction open. */
async function spool(stream: AsyncIterable<Buffer>): Promise<FileHandle> {
  const path = join(tmpdir(), `aftercommit-${randomUUID()}`);
  const file = await open(path, "wx+", 0o600);
  // Without a name, it is gone however the process ends.
  await unlink(path);
  for await (const chunk of stream) await file.writeFile(chunk);
  return file;
}
