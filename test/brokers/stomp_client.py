"""Answers each message of /queue/ask on /queue/answer, in a transaction with its ACK, for each version."""
import queue
import sys

import stomp

port, token = int(sys.argv[1]), sys.argv[2]

for kind in (stomp.Connection12, stomp.Connection11, stomp.Connection10):
    inbox = queue.Queue()
    listener = stomp.ConnectionListener()
    listener.on_message = inbox.put
    connection = kind([("127.0.0.1", port)])
    connection.set_listener("", listener)
    connection.connect("anyone", token, wait=True)
    connection.send("/queue/hello", connection.version, content_type="text/plain")
    connection.subscribe("/queue/ask", id="1", ack="client-individual")
    message = inbox.get(timeout=30)
    transaction = connection.begin()
    connection.send("/queue/answer", message.body, headers={"city": message.headers["city"]}, transaction=transaction)
    if kind is stomp.Connection12:
        connection.ack(message.headers["ack"], transaction=transaction)
    elif kind is stomp.Connection11:
        connection.ack(message.headers["message-id"], "1", transaction=transaction)
    else:
        connection.ack(message.headers["message-id"], transaction=transaction)
    connection.commit(transaction)
    connection.disconnect(receipt="bye")
