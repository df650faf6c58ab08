import { badUrl, readUrl } from "../urls.js";

export interface NatsAddress {
  field: string;
  /** For errors and logs. */
  name: string;
  host: string;
  isSecure: boolean;
  login: { user?: string; pass?: string; token?: string };
  subject: string;
  stream: string | undefined;
  consumer: string | undefined;
}

const SUBJECT = /^(([^\s\p{Cc}.*>]+|\*)\.)*([^\s\p{Cc}.*>]+|\*|>)$/u;
const NAME = /^[^\s\p{Cc}.*>/\\]{1,255}$/u;

export function natsAddress(url: URL, field: string): NatsAddress {
  const { host, user, password, segments, parameters } = readUrl(url, field, ["stream", "consumer"]);
  const subject = segments.join("/");
  if (!SUBJECT.test(subject)) throw badUrl(field, "must end in a subject, as in nats://host:4222/orders.created.");
  for (const [name, value] of Object.entries(parameters)) {
    if (!NAME.test(value!)) throw badUrl(field, `must name a ${name} without spaces, dots, slashes, "*" and ">".`);
  }
  return {
    field,
    name: `the NATS subject ${subject} at ${host}`,
    host,
    isSecure: url.protocol === "natss:",
    login: password ? { user, pass: password } : user ? { token: user } : {},
    subject,
    stream: parameters.stream,
    consumer: parameters.consumer,
  };
}
