// Checking a URL contacts nothing.
import { resourceAddress } from "../../dist/bridges/aws/address.js";
import { eventbridge } from "../../dist/bridges/eventbridge.js";
import { nats } from "../../dist/bridges/nats.js";
import { sns } from "../../dist/bridges/sns.js";
import { sqs } from "../../dist/bridges/sqs.js";
import { errorOf, expect, test } from "../support/test.mjs";

test("a URL that cannot be used is refused, without its secret", async () => {
  for (const [url, problem] of [
    ["nats://s3cret@host", /subject/],
    ["nats://s3cret@host/a..b", /subject/],
    ["nats://s3cret@host/a%0D%0Ab", /subject/],
    ["nats://u:s3cret@host/a?steam=A", /Did you mean "stream"/],
    ["nats://u:s3cret@host/a?consumer=a.b", /consumer without/],
    ["nats://u:s3cret@host/a?stream=A&stream=B", /one value/],
    ["nats://u:s3cret%@host/a", /%25/],
    ["nats://u:1?s3cret@host/a", /Percent-encode/],
    ["nats:///a", /host/],
    ["sqs://key:12/s3cret@host/123456789012/q", /Percent-encode/],
    ["sqs://s3cret@host/123456789012/q", /both a key and its secret/],
    ["sqs://key:s3cret@host/q", /account/],
    ["sqs://key:s3cret@host/123456789012/q?visibility=0", /visibility/],
    ["sns://key:s3cret@host/123456789012/t?visibility=5", /no parameter "visibility"/],
    ["sns://key:s3cret@host/123456789012/t?region=a/b", /region/],
    ["eventbridge://key:s3cret@host/", /bus/],
    ["eventbridge://key:s3cret@host/default?source=aws.s3", /source/],
    [`eventbridge://key:s3cret@host/default?detail-type=${"x".repeat(129)}`, /detail-type/],
  ]) {
    const error = await errorOf(() => ({ nats, sqs, sns, eventbridge })[url.split(":")[0]](new URL(url), "to"));
    expect(error, url).toMatchObject({ code: "INVALID_OPTION", field: "to", message: expect.stringMatching(problem) });
    expect(error.message).not.toContain("s3cret");
  }
});

test("the endpoint is the URL's host, which may name the region", () => {
  for (const [host, query, region] of [
    ["sqs.eu-west-1.amazonaws.com", "", "eu-west-1"],
    ["sqs.cn-north-1.amazonaws.com.cn", "", "cn-north-1"],
    ["sqs-fips.us-gov-west-1.api.aws", "", "us-gov-west-1"],
    ["vpce-1a-2.sqs.us-east-2.vpce.amazonaws.com", "", "us-east-2"],
    ["sqs.eu-west-1.amazonaws.com", "?region=us-east-1", "us-east-1"],
    ["my-host-1.example.com:9324", "", undefined],
  ]) {
    const { options } = resourceAddress(new URL(`sqs://${host}/123456789012/q${query}`), "to");
    expect(options).toMatchObject({ endpoint: `https://${host}`, region, credentials: undefined });
  }
});
