import type { Worker } from "../../index.js";
import { messageOf } from "../../model/errors.js";
import { describe } from "../../model/options.js";
import { admit } from "../../server/access/authorize.js";
import { Caller } from "../../server/access/caller.js";
import { type Incoming, Reply } from "../../server/http/exchange.js";
import { checkHost, checkSameOrigin } from "../../server/http/guards.js";
import { DEFAULT_NAMESPACE, NAMESPACED } from "../../server/options.js";
import type { Site } from "../../server/site.js";
import type { Actions, AwsCall, Station } from "./action.js";
import { AwsError, invalid, type Service, toFault } from "./errors.js";
import { type Pairs, parsePairs } from "./form.js";
import type { AwsSettings } from "./options.js";
import { type Claim, claimOf } from "./sigv4.js";
import { MANAGE as MANAGE_TOPICS } from "./sns/manage.js";
import { PUBLISH } from "./sns/publish.js";
import { Signer } from "./sns/signer.js";
import { SUBSCRIBE } from "./sns/subscribe.js";
import { WEBHOOK_PREFIX } from "./sns/subscriptions.js";
import { deliver } from "./sns/webhooks.js";
import { MANAGE as MANAGE_QUEUES } from "./sqs/manage.js";
import { MOVES, MOVES_QUEUE, runMove } from "./sqs/moves.js";
import { RECEIVE } from "./sqs/receive.js";
import { SEND } from "./sqs/send.js";
import { parseRequest, speaksJson, toErrorReply, toReply } from "./wire.js";

export const ACTIONS: Record<Service, Actions> = {
  sqs: { ...SEND, ...RECEIVE, ...MANAGE_QUEUES, ...MOVES },
  sns: { ...PUBLISH, ...SUBSCRIBE, ...MANAGE_TOPICS },
};

/** Percent-encoding may triple a message. */
const MAX_BODY = 4 * 1024 * 1024;
const MAX_UNSIGNED_BODY = 4096;
const RECORDED = [
  "QueueUrl",
  "TopicArn",
  "ResourceArn",
  "SubscriptionArn",
  "SourceArn",
  "DestinationArn",
  "Protocol",
  "AttributeName",
];

const unsigned = (): AwsError =>
  new AwsError("MissingAuthenticationToken", "The request must be signed with Signature Version 4.");

const DEVELOPER = new Caller({ name: "any key", roles: ["admin"] }, "anyKey");
/** Its token is checked by the action. */
const LINK = new Caller({ name: "a link", roles: ["admin"] }, "link");

/** SQS and SNS on one port. The signature's scope says which of them a request is for. */
export class AwsGateway {
  readonly #settings: AwsSettings;
  readonly #stations: Map<string, Station>;
  readonly #scheme: string;
  readonly #workers: Worker[] = [];

  /** `url` is where it listens. */
  constructor(sites: Site[], settings: AwsSettings, url: string) {
    this.#settings = settings;
    this.#scheme = new URL(settings.url ?? url).protocol;
    const toStation = (site: Site): Station => {
      const publicUrl = (settings.url ?? url) + (site.name === DEFAULT_NAMESPACE ? "" : `/ns/${site.name}`);
      return { site, client: site.client, signer: new Signer(site.client), guard: settings.guard, publicUrl };
    };
    this.#stations = new Map(sites.map((site) => [site.name, toStation(site)]));
    for (const station of this.#stations.values()) {
      const { client, guard } = station;
      // A pattern makes no queue before there is work for one.
      this.#workers.push(client.work(`${MOVES_QUEUE}*`, (job) => runMove(station, job), { concurrency: 10 }));
      if (guard.isOpen)
        this.#workers.push(client.work(`${WEBHOOK_PREFIX}*`, (job) => deliver(station, job), { concurrency: 50 }));
    }
  }

  async close(grace: number): Promise<void> {
    await Promise.all(this.#workers.map((worker) => worker.stop({ grace })));
  }

  /** It never rejects. */
  async answer(request: Incoming): Promise<Reply> {
    let service: Service = speaksJson(request) ? "sqs" : "sns";
    try {
      const [path = "", search = ""] = request.target.split(/\?(.*)/s);
      const query = parsePairs(search);
      const claim = claimOf(request, query);
      if (claim?.service === "sqs" || claim?.service === "sns") service = claim.service;
      else if (claim) throw new AwsError("SignatureDoesNotMatch", "The Credential must be scoped to sqs or sns.");
      const { caller, body } = await this.#identify(request, claim, path, query);
      const [prefix = "", namespace = DEFAULT_NAMESPACE] = NAMESPACED.exec(path) ?? [];
      const [station, rest] = [this.#stations.get(namespace), path.slice(prefix.length)];
      if (station && !claim && rest.endsWith(".pem")) return await certificate(station, rest);

      if (!claim && (speaksJson(request) || !/(^|&)Action=/.test(`${search}&${body}`))) throw unsigned();
      const { action: name, input } = parseRequest(service, request, rest, query, body);
      const action = Object.hasOwn(ACTIONS[service], name) ? ACTIONS[service][name] : undefined;
      if (!claim && !(station && action?.takesToken)) throw unsigned();
      if (!action) throw new AwsError("InvalidAction", `The action ${describe(name)} is not valid for this endpoint.`);
      admit(
        caller,
        namespace,
        { role: action.role, serves: action.servesTenants ? ["queues", "tenants"] : ["queues"] },
        {},
      );
      if (!station) throw new AwsError("InvalidAddress", `There is no namespace ${describe(namespace)}.`);

      // V8 is slow to add fields to an object that starts with a spread.
      const call = {
        service,
        caller,
        request,
        input,
        endpoint: `${this.#scheme}//${request.header("host")}${prefix}`,
        isSigned: Boolean(claim),
        region: claim?.region ?? "us-east-1",
        ...station,
      };
      const result = await action.run(call);
      if (action.role === "admin") await record(call, name);
      return toReply(service, request, name, result);
    } catch (error) {
      const fault = toFault(service, error);
      const { logger } = this.#stations.get(DEFAULT_NAMESPACE)!.site.settings;
      if (fault.status === 500)
        logger.error(`A request to ${service.toUpperCase()} failed: ${messageOf(error)}`, { error });
      return toErrorReply(service, request, fault);
    }
  }

  /** The body of a caller who is not known is not read, or only a little of it. */
  async #identify(
    request: Incoming,
    claim: Claim | undefined,
    path: string,
    query: Pairs,
  ): Promise<{ caller: Caller; body: Buffer }> {
    const { keys, anyKey } = this.#settings;
    const key = claim && keys.get(claim.keyId);
    if (claim && !key && !anyKey)
      throw new AwsError("InvalidClientTokenId", "The security token included in the request is invalid.");
    if (claim && !key) {
      // A web page can make up a signature that is not checked.
      checkHost(request, []);
      checkSameOrigin(request);
    }
    const most = claim ? MAX_BODY : MAX_UNSIGNED_BODY;
    const body = Number(request.header("content-length")) > most ? undefined : await request.body(most);
    if (!body && !claim) throw unsigned();
    if (!body) throw invalid(`The request is over the limit of ${most} bytes.`);
    key?.secret.verify(claim!, request, path, query, body);
    return { caller: key?.caller ?? (claim ? DEVELOPER : LINK), body };
  }
}

async function certificate({ signer }: Station, wanted: string): Promise<Reply> {
  const { path, certificate } = await signer.keys();
  if (wanted !== path) throw new AwsError("NotFound", "There is no such certificate.");
  return new Reply(
    200,
    { "content-type": "application/x-pem-file", "cache-control": "public, max-age=86400" },
    certificate,
  );
}

function record({ site, caller, input }: AwsCall, action: string): Promise<void> {
  const details = RECORDED.flatMap((name) =>
    typeof input.fields[name] === "string" ? [[name, input.fields[name].slice(0, 1000)]] : [],
  );
  return site.record({ user: caller.name, action, details: Object.fromEntries(details) });
}
