"""Leaves an offset open at a group's coordinator for a transaction that the transaction coordinator does not know.

Usage: hanging_offsets.py BROKER TRANSACTIONAL_ID GROUP TOPIC. No client library does this, so it writes the requests.
"""

import socket
import struct
import sys
import time

from confluent_kafka import Consumer, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, ResourceType

broker, transactional_id, group, topic = sys.argv[1:]
admin = AdminClient({"bootstrap.servers": broker})
host, port = broker.split(":")
connection = socket.create_connection((host, int(port))).makefile("rwb")
FIND_COORDINATOR, INIT_PRODUCER_ID, TXN_OFFSET_COMMIT = 10, 22, 28


def text(value):
    return struct.pack(">h", len(value)) + value.encode()


def ask(key, body, error_at):
    """Version 1 of a request, until it is answered with no error."""
    request = struct.pack(">hhi", key, 1, 0) + text("test") + body
    for _ in range(300):
        connection.write(struct.pack(">i", len(request)) + request)
        connection.flush()
        answer = connection.read(struct.unpack(">i", connection.read(4))[0])
        (error,) = struct.unpack_from(">h", answer, error_at)
        if error == 0:
            return answer
        time.sleep(0.1)
    sys.exit(f"request {key} fails with {error}")


def verify(value):
    entry = ConfigEntry("transaction.partition.verification.enable", value, incremental_operation=AlterConfigOpType.SET)
    resource = ConfigResource(ResourceType.BROKER, str(min(admin.list_topics().brokers)), incremental_configs=[entry])
    admin.incremental_alter_configs([resource])[resource].result()


ask(FIND_COORDINATOR, text(group) + b"\0", 8)
ask(FIND_COORDINATOR, text(transactional_id) + b"\1", 8)
producer_and_epoch = ask(INIT_PRODUCER_ID, text(transactional_id) + struct.pack(">i", 10_000), 8)[10:20]
offsets = struct.pack(">i", 1) + text(topic) + struct.pack(">iiq", 1, 0, 20) + text("")
verify("false")
ask(TXN_OFFSET_COMMIT, text(transactional_id) + text(group) + producer_and_epoch + offsets, -2)
verify("true")

try:
    Consumer({"bootstrap.servers": broker, "group.id": group}).committed([TopicPartition(topic, 0)], timeout=2)
except KafkaException:
    print("hanging")
