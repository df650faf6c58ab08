"""Uses the gateway as a Python program would, and prints what it has seen."""
import json
import sys
import urllib.error
import urllib.request

import boto3

settings = dict(endpoint_url=sys.argv[1], region_name="eu-west-1", aws_access_key_id="admin", aws_secret_access_key="admin-secret")
sqs, sns = boto3.resource("sqs", **settings), boto3.client("sns", **settings)
seen = {}

orders = sqs.get_queue_by_name(QueueName="orders")
[message] = orders.receive_messages(WaitTimeSeconds=20, MessageAttributeNames=["All"])
seen["order"] = [json.loads(message.body), message.message_attributes["kind"]["StringValue"]]
message.delete()

replies = sqs.create_queue(QueueName="replies", tags={"team": "python"})
replies.send_messages(Entries=[{"Id": "1", "MessageBody": "a\r\nb é"}])
[message] = replies.receive_messages(VisibilityTimeout=0)
seen["body"] = message.body
topic = sns.create_topic(Name="events")["TopicArn"]
sns.subscribe(TopicArn=topic, Protocol="sqs", Endpoint=replies.attributes["QueueArn"])
sns.publish(TopicArn=topic, Message='{"paid": true}')

try:
    sqs.get_queue_by_name(QueueName="none")
except sqs.meta.client.exceptions.QueueDoesNotExist as error:
    seen["code"] = error.response["Error"]["Code"]

link = sqs.meta.client.generate_presigned_url("send_message", {"QueueUrl": replies.url, "MessageBody": "pre signed"}, HttpMethod="GET")
direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
seen["presigned"] = [direct.open(link).status]
try:
    direct.open(link.replace("MessageBody=pre", "MessageBody=un"))
except urllib.error.HTTPError as error:
    seen["presigned"].append(error.code)

print(json.dumps(seen))
