// The two protocols: JSON, which only SQS speaks, and a form that is answered in XML.
import { isUtf8 } from "node:buffer";
import { randomUUID } from "node:crypto";
import { type Incoming, Reply } from "../../server/http/exchange.js";
import { AwsError, type Fault, type Service } from "./errors.js";
import { type Pairs, parsePairs, toTree } from "./form.js";
import { Input, parseObject } from "./input.js";
import * as sns from "./sns/query.js";
import * as sqs from "./sqs/query.js";
import { toXml } from "./xml.js";

const DIALECTS = {
  sqs: { ...sqs, namespace: "http://queue.amazonaws.com/doc/2012-11-05/" },
  sns: { ...sns, namespace: "http://sns.amazonaws.com/doc/2010-03-31/" },
};

export const speaksJson = (request: Incoming): boolean => request.header("x-amz-target") !== undefined;

/** `path` is below the namespace. In the query protocol it may name the queue. */
export function parseRequest(
  service: Service,
  request: Incoming,
  path: string,
  query: Pairs,
  body: Buffer,
): { action: string; input: Input } {
  const isJson = speaksJson(request);
  if (!isUtf8(body))
    throw new AwsError(isJson ? "SerializationException" : "MalformedQueryString", "The body is not UTF-8.");
  if (isJson) {
    const fields = parseObject(body.toString() || "{}");
    if (!fields) throw new AwsError("SerializationException", "The body is not a JSON object.");
    return {
      action: service === "sqs" ? request.header("x-amz-target")!.replace(/^AmazonSQS\./, "") : "",
      input: new Input(fields),
    };
  }
  const tree = toTree([...query, ...parsePairs(body.toString())]);
  const { Action: action } = tree;
  if (typeof action !== "string") throw new AwsError("MissingAction", "The request must contain the parameter Action.");
  if (path.length > 1) tree.QueueUrl ??= path;
  return { action, input: new Input(DIALECTS[service].fromQuery(action, tree)) };
}

function reply(
  request: Incoming,
  status: number,
  more: object,
  json: () => object,
  xml: (id: string) => string,
): Reply {
  const id = randomUUID();
  if (!speaksJson(request))
    return new Reply(status, { "content-type": "text/xml", "x-amzn-requestid": id }, `<?xml version="1.0"?>${xml(id)}`);
  return new Reply(
    status,
    { "content-type": "application/x-amz-json-1.0", "x-amzn-requestid": id, ...more },
    JSON.stringify(json()),
  );
}

export function toReply(service: Service, request: Incoming, action: string, result: object | undefined): Reply {
  const { toQuery, namespace } = DIALECTS[service];
  const xml = (RequestId: string): string =>
    toXml(
      `${action}Response`,
      { [`${action}Result`]: result && toQuery(action, result), ResponseMetadata: { RequestId } },
      ` xmlns="${namespace}"`,
    );
  return reply(request, 200, {}, () => result ?? {}, xml);
}

export function toErrorReply(service: Service, request: Incoming, { shape, code, status, message }: Fault): Reply {
  const Type = status < 500 ? "Sender" : "Receiver";
  const xml = (RequestId: string): string =>
    toXml(
      "ErrorResponse",
      { Error: { Type, Code: code, Message: message }, RequestId },
      ` xmlns="${DIALECTS[service].namespace}"`,
    );
  return reply(
    request,
    status,
    { "x-amzn-query-error": `${code};${Type}` },
    () => ({ __type: `com.amazonaws.sqs#${shape}`, message }),
    xml,
  );
}
