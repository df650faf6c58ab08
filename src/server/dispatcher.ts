import { messageOf } from "../model/errors.js";
import { describe } from "../model/options.js";
import { askAuthenticate } from "./access/authenticate.js";
import { admit, confine } from "./access/authorize.js";
import { Caller } from "./access/caller.js";
import { isRecorded, recording } from "./audit.js";
import { ASSETS, serveAsset } from "./http/assets.js";
import { type Incoming, json, Reply } from "./http/exchange.js";
import { checkHost, checkSameOrigin } from "./http/guards.js";
import { Problem, statusOf, toProblemReply } from "./http/problem.js";
import { Router } from "./http/router.js";
import { invalid, readInput } from "./input.js";
import { DEFAULT_NAMESPACE, NAMESPACED, type Settings } from "./options.js";
import { Polls } from "./polls.js";
import type { Call, Route } from "./route.js";
import { DOCUMENTS, describeDocuments, WELL_KNOWN } from "./routes/discovery.js";
import { ROUTES } from "./routes/index.js";
import { Site } from "./site.js";

const router = new Router(ROUTES);

interface Place {
  namespace: string;
  base: string;
  /** Below the base. */
  path: string;
  query: string;
}

/** Takes a request through the guards to whatever answers it. */
export class Dispatcher {
  readonly #settings: Settings;
  readonly #polls: Polls;
  readonly #sites: Map<string, Site>;
  #isClosed = false;

  constructor(settings: Settings) {
    this.#settings = settings;
    this.#polls = new Polls(settings.maxPolls);
    this.#sites = new Map([...settings.clients.keys()].map((name) => [name, new Site(name, settings, this.#polls)]));
  }

  get sites(): Site[] {
    return [...this.#sites.values()];
  }

  /** It never rejects. */
  async answer(request: Incoming): Promise<Reply> {
    try {
      const place = this.#locate(request);
      const method = request.method === "HEAD" ? "GET" : request.method;
      return await ((method === "GET" && this.#answerAnyone(request, place)) ||
        this.#answerCaller(request, method, place));
    } catch (error) {
      return this.#refuse(request, error);
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#polls.close();
    await Promise.all([...this.#sites.values()].map((site) => site.census.stop()));
  }

  #locate({ target, mount }: Incoming): Place {
    const mark = target.indexOf("?");
    const [whole, query] = mark < 0 ? [target, ""] : [target.slice(0, mark), target.slice(mark + 1)];
    const root = this.#settings.basePath || mount;
    if (whole === WELL_KNOWN) return { namespace: DEFAULT_NAMESPACE, base: root, path: whole, query };
    if (!`${whole}/`.startsWith(`${root}/`)) throw new Problem("NOT_FOUND", `The routes lie under ${root}/.`);
    const [prefix = "", namespace = DEFAULT_NAMESPACE] = NAMESPACED.exec(whole.slice(root.length)) ?? [];
    return { namespace, base: root + prefix, path: whole.slice(root.length + prefix.length), query };
  }

  /** These show nothing of a store, not even whether a namespace exists. */
  #answerAnyone(request: Incoming, { base, path }: Place): Reply | Promise<Reply> | undefined {
    // A probe may name any host.
    if (path === "/healthz") return json({ status: "ok" });
    if (path === "/readyz") return this.#readiness();
    if (path !== "" && path !== WELL_KNOWN && !ASSETS.has(path)) return undefined;
    checkHost(request, this.#settings.hosts);
    if (path === WELL_KNOWN) return describeDocuments(request, base, this.#settings.discovery);
    // The page names all else relative to itself.
    return path === "" ? new Reply(308, { location: `./${base.split("/").at(-1)}/` }) : serveAsset(request, path);
  }

  async #readiness(): Promise<Reply> {
    if (this.#isClosed) throw new Problem("NOT_READY", "The server is stopping.");
    const ping = ({ shared, client }: Site): Promise<boolean> =>
      shared.get(
        "ping",
        250,
        () =>
          client.ping().then(
            () => true,
            () => false,
          ),
        0,
      );
    if ((await Promise.all([...this.#sites.values()].map(ping))).every(Boolean)) return json({ status: "ok" });
    throw new Problem("NOT_READY", "A store does not answer, or has tables of another release.");
  }

  async #answerCaller(request: Incoming, method: string, { namespace, base, path, query }: Place): Promise<Reply> {
    const { hosts, tokens, discovery, maxBodyBytes } = this.#settings;
    checkHost(request, hosts);
    checkSameOrigin(request);
    const token = /^bearer +(\S+)$/i.exec(request.header("authorization") ?? "")?.[1];
    const known = token === undefined ? undefined : tokens.find(token);
    const caller = known ?? (discovery.isPublic && DOCUMENTS.has(path) ? ANYONE : await this.#ask(request, token));
    const { route, params } = router.match(method, path) as { route: Route; params: Call["params"] };
    admit(caller, namespace, route, params);
    const site = this.#sites.get(namespace);
    if (!site) throw new Problem("NOT_FOUND", `There is no namespace ${describe(namespace)}.`);
    let reply: Reply;
    try {
      if (route.role === "produce" && !route.createsJobs && request.header("idempotency-key") !== undefined)
        throw invalid("This route takes no Idempotency-Key.");
      const input = await readInput(route, request, query, maxBodyBytes);
      const call = { site, client: site.client, caller, request, base, params, input };
      if (caller.isLimited) await confine(route, call);
      const result = await (isRecorded(route, call) ? recording(route, call) : route.handle(call));
      if (route.role === "produce" && params.queue) site.noteJobIn(params.queue);
      reply = result instanceof Reply ? result : json(result);
    } catch (error) {
      reply = this.#refuse(request, error);
    }
    const key = `${route.name} ${reply.status}`;
    site.requests.set(key, (site.requests.get(key) ?? 0) + 1);
    return reply;
  }

  async #ask(request: Incoming, token: string | undefined): Promise<Caller> {
    const caller = await askAuthenticate(this.#settings, () => request.toRequest(), request.source);
    if (caller) return caller;
    const message = token === undefined ? 'Send the header "Authorization: Bearer TOKEN".' : "This token is not known.";
    throw new Problem("UNAUTHENTICATED", message, { headers: { "www-authenticate": "Bearer" } });
  }

  #refuse({ method, target }: Incoming, error: unknown): Reply {
    if (statusOf(error) === 500)
      this.#settings.logger.error(`${method} ${describe(target.split("?")[0])} failed: ${messageOf(error)}`, { error });
    return toProblemReply(error);
  }
}

const ANYONE = new Caller({ name: "anyone", roles: ["read"] }, "anyone");
