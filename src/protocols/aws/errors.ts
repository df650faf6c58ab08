import { AftercommitError, hasCode, isTransient } from "../../model/errors.js";
import { Problem, statusOf } from "../../server/http/problem.js";

export type Service = "sqs" | "sns";

/** `code` is the name of SQS's shape, or SNS's code. */
export class AwsError extends Error {
  readonly code: string;

  constructor(code: string, message: string) {
    super(message);
    this.code = code;
  }
}

const PREFIXED = [
  ...[
    "QueueDeletedRecently",
    "MessageNotInflight",
    "UnsupportedOperation",
    "PurgeQueueInProgress",
    "EmptyBatchRequest",
  ],
  ...["TooManyEntriesInBatchRequest", "BatchEntryIdsNotDistinct", "BatchRequestTooLong", "InvalidBatchEntryId"],
];

/** Older clients compare these, and newer ones still report them. */
const SQS_QUERY_CODES = new Map([
  ...PREFIXED.map((shape): [string, string] => [shape, `AWS.SimpleQueueService.${shape}`]),
  ["QueueDoesNotExist", "AWS.SimpleQueueService.NonExistentQueue"],
  ["QueueNameExists", "QueueAlreadyExists"],
  ["InvalidParameterValueException", "InvalidParameterValue"],
  ["MissingRequiredParameterException", "MissingParameter"],
  ["AccessDeniedException", "AccessDenied"],
]);

const STATUSES = new Map([
  ...["ReceiptHandleIsInvalid", "ResourceNotFoundException", "InvalidAddress", "NotFound", "ResourceNotFound"].map(
    (code) => [code, 404] as const,
  ),
  ...["PurgeQueueInProgress", "RequestThrottled", "AccessDeniedException", "AuthorizationError"].map(
    (code) => [code, 403] as const,
  ),
  ...["SignatureDoesNotMatch", "InvalidClientTokenId", "MissingAuthenticationToken"].map(
    (code) => [code, 403] as const,
  ),
  ["Throttled", 429],
  ["InternalError", 500],
  ["ServiceUnavailable", 503],
]);

/** What the two services call the same thing. */
const COMMON = {
  invalid: { sqs: "InvalidParameterValueException", sns: "InvalidParameter" },
  missing: { sqs: "MissingRequiredParameterException", sns: "InvalidParameter" },
  badAttribute: { sqs: "InvalidParameterValueException", sns: "ParameterValueInvalid" },
  contents: { sqs: "InvalidMessageContents", sns: "InvalidParameter" },
  denied: { sqs: "AccessDeniedException", sns: "AuthorizationError" },
  throttled: { sqs: "RequestThrottled", sns: "Throttled" },
};

export const refusal = (kind: keyof typeof COMMON, message: string): AwsError => new AwsError(kind, message);
export const invalid = (message: string): AwsError => refusal("invalid", message);

export interface Fault {
  shape: string;
  /** In the query protocol, and in a batch's failed entries. */
  code: string;
  status: number;
  message: string;
}

export function toFault(service: Service, error: unknown): Fault {
  const { code: kind, message } = toAwsError(error);
  const shape = Object.hasOwn(COMMON, kind) ? COMMON[kind as keyof typeof COMMON][service] : kind;
  const code = (service === "sqs" && SQS_QUERY_CODES.get(shape)) || shape;
  return { shape, code, status: STATUSES.get(shape) ?? 400, message };
}

function toAwsError(error: unknown): AwsError {
  if (error instanceof AwsError) return error;
  const status = statusOf(error);
  if (status === 500 || !(error instanceof Problem || error instanceof AftercommitError))
    return new AwsError("InternalError", "The request failed. The server's log has the cause.");
  const { message } = error;
  if (status > 500 || isTransient(error)) return new AwsError("ServiceUnavailable", message);
  if (hasCode(error, "INVALID_PAYLOAD")) return refusal("contents", message);
  return refusal(status === 403 ? "denied" : status === 429 ? "throttled" : "invalid", message);
}
