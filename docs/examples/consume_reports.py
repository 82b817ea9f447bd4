"""Prints reports as they come: python consume_reports.py BROKERS TOPIC"""

import json
import sys

from confluent_kafka import Consumer

brokers, topic = sys.argv[1:]
settings = {"group.id": f"{topic}-printer", "auto.offset.reset": "earliest", "isolation.level": "read_committed"}
consumer = Consumer({"bootstrap.servers": brokers, **settings})
consumer.subscribe([topic])
try:
    while True:
        if (record := consumer.poll(1)) is None:
            continue
        if record.error():
            print(record.error(), file=sys.stderr)
            continue
        report = json.loads(record.value() or b"")
        print(report["status"], f"{report['group']}/{report['entity']}", report["summary"], flush=True)
except KeyboardInterrupt:
    consumer.close()
