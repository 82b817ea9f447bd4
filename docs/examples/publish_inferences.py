"""Logs a model's inferences: python publish_inferences.py BROKERS TOPIC"""

import json
import random
import sys
import time

from confluent_kafka import Producer

brokers, topic = sys.argv[1:]
outcomes: list[object] = []
producer = Producer({"bootstrap.servers": brokers, "on_delivery": lambda error, _: outcomes.append(error)})

for number in range(1000):
    inference = {
        "product": "feed",
        "model": "ranker-v7",
        "timestamp": int(time.time() * 1000),
        "request_id": f"r-{number}",
        "features": {"age": random.randint(18, 80), "country": random.choice(["DE", "FR", "PL"])},
        "score": random.random(),
    }
    producer.produce(topic, json.dumps(inference), key="ranker-v7")
    producer.poll(0)

if producer.flush(30) or any(outcomes):
    sys.exit(f"some inferences were not delivered: {next(filter(None, outcomes), 'no answer')}")
