// A stand-in for EventBridge, written from the API reference of PutEvents and DescribeEventBus. It checks no signature.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";

const MOST_BYTES = 1024 * 1024;
const BUS = /^(?=.{1,1600}$)(arn:aws[\w-]*:events:[a-z]+-[a-z]+-[\w-]+:\d{12}:event-bus\/)?[\w.-]+$/;

const refusal = (type, message, status = 400) => ({ status, body: { __type: type, message } });
const isWhole = ({ Source, DetailType, Detail }) => Boolean(Source && DetailType && Detail);
const nameOf = (bus = "default") => bus.split("/").at(-1);

function sizeOf({ Time, Source = "", DetailType = "", Detail = "", Resources = [] }) {
  return (Time === undefined ? 0 : 14) + Buffer.byteLength([Source, DetailType, Detail, ...Resources].join(""));
}

function isJsonObject(text) {
  try {
    return Object.getPrototypeOf(JSON.parse(text)) === Object.prototype;
  } catch {
    return false;
  }
}

function faultOf(entry) {
  if (!isWhole(entry) || entry.DetailType.length > 128) return "InvalidArgument";
  if (entry.Source.startsWith("aws.")) return "NotAuthorizedForSourceException";
  return isJsonObject(entry.Detail) ? undefined : "MalformedDetail";
}

/**
 * `events` holds the entries that a bus has taken, and `calls` each request. `failEntry(entry)` may give an entry's
 * error code, and `failCall(action)` a whole call's.
 */
export async function startEventBridge({ buses = ["default"] } = {}) {
  const standIn = { events: [], calls: [], buses, failEntry() {}, failCall() {} };
  const actions = {
    DescribeEventBus: ({ Name }) =>
      buses.includes(nameOf(Name))
        ? { body: { Name: nameOf(Name) } }
        : refusal("ResourceNotFoundException", `Event bus ${Name} does not exist.`),
    PutEvents({ Entries = [] }) {
      if (Entries.length > 10 || !Entries.some(isWhole) || !Entries.every((one) => BUS.test(one.EventBusName ?? "-")))
        return refusal("ValidationException", "The entries do not satisfy their constraints.");
      if (Entries.reduce((sum, entry) => sum + sizeOf(entry), 0) >= MOST_BYTES)
        return refusal("ValidationException", "Total size of the entries in the request is over the limit.");
      const results = Entries.map((entry) => {
        const ErrorCode = faultOf(entry) ?? standIn.failEntry(entry);
        if (ErrorCode) return { ErrorCode, ErrorMessage: "The entry was refused." };
        // An event for a bus that does not exist is dropped, and reported as taken.
        if (buses.includes(nameOf(entry.EventBusName))) standIn.events.push(entry);
        return { EventId: randomUUID() };
      });
      return { body: { FailedEntryCount: results.filter((one) => one.ErrorCode).length, Entries: results } };
    },
  };
  const answer = ({ method, headers }, text) => {
    const action = /^AWSEvents\.(\w+)$/.exec(headers["x-amz-target"])?.[1];
    const [, key, region] =
      /Credential=([^/]+)\/\d{8}\/([\w-]+)\/events\/aws4_request/.exec(headers.authorization) ?? [];
    if (!key) return refusal("MissingAuthenticationTokenException", "The request is not signed.", 403);
    if (method !== "POST" || headers["content-type"] !== "application/x-amz-json-1.1" || !actions[action])
      return refusal("UnknownOperationException", "There is no such action.");
    const input = JSON.parse(text);
    standIn.calls.push({ action, key, region, input });
    const code = standIn.failCall(action);
    return code ? refusal(code, "The call was refused.") : actions[action](input);
  };
  const server = createServer(async (request, response) => {
    const { status = 200, body } = answer(request, Buffer.concat(await request.toArray()).toString());
    response.writeHead(status, { "content-type": "application/x-amz-json-1.1" }).end(JSON.stringify(body));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return Object.assign(standIn, {
    host: `127.0.0.1:${server.address().port}`,
    close: () => new Promise((closed) => server.close(closed).closeAllConnections()),
  });
}
