import { badUrl, readUrl, type UrlParts } from "../urls.js";

/** What each of the SDK's clients is made with. Where a value is undefined, the SDK's configuration decides. */
export interface ClientOptions {
  endpoint: string;
  region: string | undefined;
  credentials: { accessKeyId: string; secretAccessKey: string } | undefined;
  useFipsEndpoint: false;
  useDualstackEndpoint: false;
}

export interface AwsAddress extends Pick<UrlParts, "host" | "segments" | "parameters"> {
  field: string;
  options: ClientOptions;
}

/** A queue or a topic. */
export interface Resource extends AwsAddress {
  account: string;
  /** Percent-encoded, as our own endpoint wants a name outside AWS's alphabet. */
  resource: string;
  isFifo: boolean;
}

const REGION_IN_HOST = /(?:^|\.)([a-z]+(?:-[a-z]+)+-\d+)\.(?:\w+\.)?(?:amazonaws\.[a-z.]+|api\.aws)(?::\d+)?$/;

export function awsAddress(url: URL, field: string, known: readonly string[]): AwsAddress {
  const { host, user, password, segments, parameters } = readUrl(url, field, ["region", ...known]);
  if (Boolean(user) !== Boolean(password)) throw badUrl(field, "must have both a key and its secret, or neither.");
  if (parameters.region !== undefined && !/^[a-z\d]+(-[a-z\d]+)*$/.test(parameters.region))
    throw badUrl(field, "must name a region such as eu-west-1.");
  const options: ClientOptions = {
    endpoint: `${url.protocol.endsWith("+http:") ? "http" : "https"}://${host}`,
    region: parameters.region ?? REGION_IN_HOST.exec(host)?.[1],
    credentials: user ? { accessKeyId: user, secretAccessKey: password } : undefined,
    // The SDK refuses an endpoint while its configuration asks for one of these.
    useFipsEndpoint: false,
    useDualstackEndpoint: false,
  };
  return { field, host, segments, parameters, options };
}

/** For `/ACCOUNT/NAME`. What comes before that belongs to the endpoint. */
export function resourceAddress(url: URL, field: string, known: readonly string[] = []): Resource {
  const address = awsAddress(url, field, known);
  const segments = address.segments.map(encodeURIComponent);
  const [account = "", resource = ""] = segments.splice(-2);
  if (!/^\d{12}$/.test(account) || resource === "")
    throw badUrl(field, "must end in an account of 12 digits and a name, as in /123456789012/orders.");
  const options = { ...address.options, endpoint: [address.options.endpoint, ...segments].join("/") };
  return { ...address, options, account, resource, isFifo: resource.endsWith(".fifo") };
}

/** The region that the client has settled on. */
export async function regionOf(client: { config: { region(): Promise<string> } }, field: string): Promise<string> {
  try {
    return await client.config.region();
  } catch {
    throw badUrl(field, "needs a region. Add ?region=…, or set AWS_REGION.");
  }
}
