import type { Incoming, Reply } from "./exchange.js";
import { Problem } from "./problem.js";

export function fromRequest(request: Request): Incoming {
  const { method, headers, signal } = request;
  const { host, pathname, search } = new URL(request.url);
  return {
    method,
    target: pathname + search,
    mount: "",
    source: undefined,
    header: (name) => headers.get(name) ?? (name === "host" ? host : undefined),
    async body(maxBytes) {
      if (request.bodyUsed) throw new Error("The request's body was read before the handler got it.");
      const chunks: Uint8Array[] = [];
      let size = 0;
      try {
        for await (const chunk of request.body?.values({ preventCancel: true }) ?? []) {
          size += chunk.length;
          if (size > maxBytes) return undefined;
          chunks.push(chunk);
        }
      } catch {
        throw new Problem("INVALID_REQUEST", "The body broke off.");
      }
      return Buffer.concat(chunks);
    },
    onHangUp(listener) {
      if (signal.aborted) listener();
      // It names the request, which would otherwise be collected, and its signal with it.
      request.signal.addEventListener("abort", listener);
      return () => request.signal.removeEventListener("abort", listener);
    },
    toRequest: () => new Request(request.url, { method, headers }),
  };
}

export function toResponse({ method }: Request, { status, headers, body }: Reply): Response {
  return new Response(method === "HEAD" ? undefined : body, { status, headers });
}
