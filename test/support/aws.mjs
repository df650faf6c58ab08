import { SNS } from "@aws-sdk/client-sns";
import { SQS } from "@aws-sdk/client-sqs";
import { AwsQueryProtocol } from "@aws-sdk/core/protocols";
import { test as base } from "./server.mjs";
import { errorOf } from "./test.mjs";

process.env.AWS_EC2_METADATA_DISABLED = "true";
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";

export const KEYS = "admin:admin-secret";
export const arnOf = (queue) => `arn:aws:sqs:us-east-1:000000000000:${queue}`;
export const text = (StringValue, DataType = "String") => ({ DataType, StringValue });
export const bodies = (messages) => messages.map(({ Body }) => Body);

/** The query code and the status. */
export async function refusalOf(call) {
  const error = await errorOf(call);
  if (!error.$metadata) throw error;
  return `${error.Code ?? error.Error?.Code} ${error.$metadata.httpStatusCode}`;
}

/** The SDK's clients for a gateway on loopback. */
export function clientsOf(endpoint, { keys = KEYS, protocol = "json", ...more } = {}) {
  const [accessKeyId, secretAccessKey] = keys.split(":");
  const options = {
    endpoint,
    region: "us-east-1",
    credentials: { accessKeyId, secretAccessKey },
    maxAttempts: 1,
    ...more,
  };
  const query = protocol === "query" && {
    protocol: new AwsQueryProtocol({
      defaultNamespace: "com.amazonaws.sqs",
      xmlNamespace: "http://queue.amazonaws.com/doc/2012-11-05/",
      version: "2012-11-05",
    }),
  };
  const sqs = new SQS({ ...options, ...query, useQueueUrlAsEndpoint: false });
  const create = async (QueueName, Attributes) => {
    const fifo = QueueName.endsWith(".fifo") && { FifoQueue: "true" };
    return queueAt(sqs, (await sqs.createQueue({ QueueName, Attributes: { ...fifo, ...Attributes } })).QueueUrl);
  };
  return { sqs, sns: new SNS(options), create, endpoint };
}

export function queueAt(sqs, QueueUrl) {
  return {
    QueueUrl,
    send: (MessageBody, more) => sqs.sendMessage({ QueueUrl, MessageBody, ...more }),
    async receive(more) {
      const all = { MaxNumberOfMessages: 10, MessageSystemAttributeNames: ["All"], MessageAttributeNames: ["All"] };
      return (await sqs.receiveMessage({ QueueUrl, ...all, ...more })).Messages ?? [];
    },
    remove: ({ ReceiptHandle }) => sqs.deleteMessage({ QueueUrl, ReceiptHandle }),
    hide: ({ ReceiptHandle }, VisibilityTimeout) =>
      sqs.changeMessageVisibility({ QueueUrl, ReceiptHandle, VisibilityTimeout }),
    attributes: async () => (await sqs.getQueueAttributes({ QueueUrl, AttributeNames: ["All"] })).Attributes,
  };
}

export const test = base.extend({
  /** Starts a server with a gateway, and gives the clients for it and its `api`. */
  gateway: async ({ start }, use) => {
    await use(async ({ aws, protocol, ...options } = {}, client = undefined) => {
      const api = await start({ ...options, aws: { port: 0, keys: KEYS, ...aws } }, client);
      return { ...clientsOf(api.server.awsUrl, { protocol }), api };
    });
  },
});
