"""Exchanges messages with a worker through Qpid Proton. Arguments: the URL and the token."""
import json
import sys
import uuid

from proton import Delivery, Message, float32, int32, symbol, timestamp, ulong
from proton.handlers import MessagingHandler, TransactionHandler
from proton.reactor import AtMostOnce, Container, Copy, DurableSubscription, Selector
from proton.utils import BlockingConnection, LinkDetached

url, token = sys.argv[1:]
SIGN_IN = dict(user="anyone", password=token, allowed_mechs="PLAIN", allow_insecure_mechs=True)
connection = BlockingConnection(url, timeout=20, **SIGN_IN)

# The worker sends each job of "in" back on "out".
sender, receiver = connection.create_sender("/queue/in"), connection.create_receiver("/queue/out")
properties = {
    "city": "Zürich", "big": 2**62 + 1, "small": int32(-7), "yes": True, "half": 0.5, "single": float32(0.25),
    "at": timestamp(1700000000000), "id": uuid.UUID(int=5), "raw": b"\0\xff", "nothing": None, "word": symbol("w"),
}
for sent in [
    Message(body={"order": 7, "lines": [1.5, None, "é"]}, properties=properties, id=ulong(9), subject="s"),
    Message(body="héllo", correlation_id=uuid.UUID(int=1), reply_to="/queue/r"),
    Message(body=b"\0\xff" * 100_000),
    Message(body=b'{ "a": 1 }', inferred=True, content_type="application/json"),
    Message(body=[1, "two"], inferred=True),
    Message(),
]:
    sender.send(sent)
    got = receiver.receive()
    receiver.accept()
    for field in ["body", "inferred", "properties", "subject", "correlation_id", "reply_to", "content_type"]:
        assert getattr(got, field) == getattr(sent, field), (field, getattr(got, field))
    assert sent.id is None or got.id == sent.id
    for name, value in (sent.properties or {}).items():
        assert type(got.properties[name]) is type(value), name

# Proton gives this link the name of the sender's.
same = connection.create_receiver("/queue/in")
same.close()

receiver = connection.create_receiver("/queue/ask")
counts = []
for settle in [lambda: receiver.release(delivered=False), lambda: receiver.release(delivered=True), receiver.reject]:
    message = receiver.receive()
    assert (json.loads(message.body), message.content_type) == ({"from": "worker"}, "application/json")
    counts.append(message.delivery_count)
    settle()
assert counts == [0, 0, 1], counts

durable = connection.create_receiver("/topic/news", name="archive", options=DurableSubscription())
fleeting = connection.create_receiver("/topic/news", options=AtMostOnce())
relay = connection.create_sender(None)
relay.send(Message(address="/topic/news", body="extra"))
assert [durable.receive().body, fleeting.receive().body] == ["extra", "extra"]
durable.accept()
refused = relay.send(Message(address="/queue/in", body={"id": uuid.UUID(int=1)}), error_states=[])
assert (refused.remote_state, refused.remote.condition.name) == (Delivery.REJECTED, "amqp:invalid-field")

for number, options in enumerate([Selector("a = 1"), Copy()]):
    try:
        connection.create_receiver("/queue/out", name=str(number), options=options)
        raise AssertionError("It was not refused.")
    except LinkDetached as error:
        assert error.condition == "amqp:not-implemented", error
connection.close()


class Transaction(MessagingHandler, TransactionHandler):
    condition = None

    def on_start(self, event):
        event.container.declare_transaction(event.container.connect(url, reconnect=False, **SIGN_IN), handler=self)

    def on_link_error(self, event):
        self.condition = event.link.remote_condition.name
        event.connection.close()


transaction = Transaction()
Container(transaction).run()
assert transaction.condition == "amqp:not-implemented", transaction.condition
