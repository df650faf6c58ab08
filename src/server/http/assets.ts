import { readFile } from "node:fs/promises";
import { gzipSync } from "node:zlib";
import { etagOf, type Incoming, Reply, unlessKnown } from "./exchange.js";

const FOLDER = new URL("../../console/", import.meta.url);

/** By path. They hold nothing of any store, so they need no token. */
export const ASSETS = new Map([
  ["/", { file: "index.html", type: "text/html" }],
  ["/console.js", { file: "console.js", type: "text/javascript" }],
  ["/console.css", { file: "console.css", type: "text/css" }],
  ["/icon.svg", { file: "icon.svg", type: "image/svg+xml" }],
]);

const GUARDS = {
  "content-security-policy": [
    "default-src 'none'",
    ...["script-src", "style-src", "img-src", "connect-src"].map((kind) => `${kind} 'self'`),
    ...["base-uri", "form-action", "frame-ancestors", "trusted-types"].map((kind) => `${kind} 'none'`),
    "require-trusted-types-for 'script'",
  ].join("; "),
  "referrer-policy": "same-origin",
  "cross-origin-opener-policy": "same-origin",
  "cache-control": "no-cache",
  vary: "accept-encoding",
};

const loaded = new Map<string, { plain: Buffer; zipped: Buffer; etag: string }>();

export async function serveAsset(request: Incoming, path: string): Promise<Reply> {
  const { file, type } = ASSETS.get(path)!;
  if (!loaded.has(path)) {
    const plain = await readFile(new URL(file, FOLDER));
    loaded.set(path, { plain, zipped: gzipSync(plain), etag: etagOf(plain) });
  }
  const { plain, zipped, etag } = loaded.get(path)!;
  const isZipped = /\bgzip\b(?!\s*;\s*q=0(?![.\d]*[1-9]))/.test(request.header("accept-encoding") ?? "");
  const form = isZipped ? { "content-encoding": "gzip", etag: `"z${etag.slice(1)}` } : { etag };
  const headers = { ...GUARDS, "content-type": `${type}; charset=utf-8`, ...(form as Record<string, string>) };
  return unlessKnown(request, new Reply(200, headers, isZipped ? zipped : plain));
}
