import { AftercommitError } from "../../model/errors.js";
import { checkBoolean, checkInteger, checkOptions, invalidOption } from "../../model/options.js";
import { Caller, type Credential } from "../../server/access/caller.js";
import { Secret } from "./sigv4.js";
import { WebhookGuard, type WebhookOptions } from "./sns/webhook-guard.js";

export interface AwsOptions {
  /** With 0 it takes a free one. */
  port: number;
  /** An admin's access key, as "id:secret". Default: AFTERCOMMIT_AWS_KEYS. */
  keys?: string;
  /** For development, on loopback only: every key is an admin's, and no signature is checked. */
  anyKey?: boolean;
  /** Where webhooks' receivers reach this port, for the links in messages. Default: where it listens. */
  url?: string;
  webhooks?: WebhookOptions;
}

export interface AwsSettings {
  port: number;
  keys: Map<string, { secret: Secret; caller: Caller }>;
  anyKey: boolean;
  url: string | undefined;
  guard: WebhookGuard;
}

const refusal = (field: string, message: string): AftercommitError =>
  new AftercommitError("INVALID_OPTION", message, { field });

/** A credential with an `accessKeyId` has its token as the secret key. */
export function parseAwsOptions(options: AwsOptions, credentials: readonly Credential[]): AwsSettings {
  checkOptions(options, ["port", "keys", "anyKey", "url", "webhooks"], "aws");
  const { keys: given = process.env.AFTERCOMMIT_AWS_KEYS || undefined, url } = options;
  const all = credentials.filter(({ accessKeyId }) => accessKeyId !== undefined);
  if (given !== undefined) {
    const [, accessKeyId, token] = /^([^:]+):(.+)$/.exec(given) ?? [];
    if (token === undefined) throw refusal("aws.keys", 'AFTERCOMMIT_AWS_KEYS, or aws.keys, must be "id:secret".');
    all.push({ name: accessKeyId!, roles: ["admin"], accessKeyId, token });
  }
  const keys: AwsSettings["keys"] = new Map();
  for (const { accessKeyId: id = "", token, ...grant } of all) {
    if (!/^[\w.@+=-]{1,128}$/.test(id) || keys.has(id))
      throw invalidOption("accessKeyId", "of letters and digits, and that of one credential alone", id);
    keys.set(id, { secret: new Secret(token), caller: new Caller(grant, "credentials") });
  }
  const anyKey = checkBoolean(options.anyKey ?? false, "aws.anyKey");
  if (keys.size === 0 && !anyKey)
    throw refusal(
      "aws.keys",
      "No AWS client could sign in. Set AFTERCOMMIT_AWS_KEYS=id:secret, give a credential an accessKeyId, or in development pass --aws-any-key.",
    );
  if (url !== undefined && !(URL.canParse(url) && /^https?:\/\/[^/?#@]+\/?$/.test(url)))
    throw invalidOption("aws.url", 'one such as "https://sns.example.com"', url);
  return {
    port: checkInteger(options.port, "aws.port", 0, 65_535),
    keys,
    anyKey,
    url: url?.replace(/\/$/, ""),
    guard: new WebhookGuard(options.webhooks ?? {}),
  };
}
