import { SQS } from "@aws-sdk/client-sqs";

process.env.AWS_EC2_METADATA_DISABLED = "true";

export const KEYS = "bench:secret";

export function sqsAt(endpoint) {
  const [accessKeyId, secretAccessKey] = KEYS.split(":");
  return new SQS({
    ...{ endpoint, region: "us-east-1", credentials: { accessKeyId, secretAccessKey }, useQueueUrlAsEndpoint: false },
    ...{ maxAttempts: 1, requestHandler: { httpAgent: { maxSockets: Infinity } } },
  });
}
