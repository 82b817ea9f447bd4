"""A static member that owns a whole topic, and dies as soon as it is told to give some of it up.

Usage: dying_member.py BROKERS GROUP INSTANCE TOPIC READY_FILE
"""

import os
import sys
from pathlib import Path

from confluent_kafka import Consumer

brokers, group, instance, topic, ready = sys.argv[1:]
consumer = Consumer(
    {
        "bootstrap.servers": brokers,
        "group.id": group,
        "group.instance.id": instance,
        "partition.assignment.strategy": "cooperative-sticky",
        "heartbeat.interval.ms": 500,
    }
)
consumer.subscribe([topic], on_assign=lambda *_: Path(ready).touch(), on_revoke=lambda *_: os._exit(0))
consumer.poll(120)
sys.exit("nothing was taken away")
