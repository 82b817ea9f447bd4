"""A Kafka client that is not ours: confluent-kafka. Events go in and come out as JSON Lines.

kafka_client.py BROKERS TOPIC produce-json keyed|unkeyed
kafka_client.py BROKERS TOPIC produce-avro REGISTRY SCHEMA_FILE
kafka_client.py BROKERS TOPIC produce-registered REGISTRY avro|protobuf|json AVRO_SCHEMA_FILE
kafka_client.py BROKERS TOPIC consume-avro REGISTRY COUNT
"""

import importlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from confluent_kafka import Consumer, Producer
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

brokers, topic, action, *more = sys.argv[1:]


def produce(records):
    failures = []
    producer = Producer({"bootstrap.servers": brokers, "enable.idempotence": True, "queue.buffering.max.messages": 0})
    for record in records:
        producer.produce(topic, on_delivery=lambda error, _: error and failures.append(error), **record)
    assert producer.flush(120) == 0 and not failures, failures


def json_records(keyed):
    for line in sys.stdin:
        event = json.loads(line)
        yield {"value": line.strip(), "key": event.get("host", event.get("model")) if keyed else None}


def avro_records(registry, path):
    """Takes turns among the project's schema, the same named in a header, and a later version of it."""
    first = Path(path).read_text()
    place = {"type": "record", "name": "Place", "namespace": "acme", "fields": [{"name": "rack", "type": "int"}]}
    registry.register_schema("acme/place", Schema(json.dumps(place), "AVRO"))
    later = {
        "type": "record",
        "name": "Sample",
        "namespace": "acme",
        "fields": [
            {"name": "place", "type": "acme.Place"},
            {"name": "metrics", "type": {"type": "map", "values": ["double", "null"]}},
            {"name": "timestamp", "type": {"type": "long", "logicalType": "timestamp-micros"}},
            {"name": "hostname", "aliases": ["host"], "type": ["null", "string"]},
            {"name": "service", "type": "string"},
        ],
    }
    references = [SchemaReference("acme.Place", "acme/place", 1)]
    serializers = [
        AvroSerializer(registry, first),
        AvroSerializer(registry, first, conf={"schema.id.serializer": header_schema_id_serializer}),
        AvroSerializer(registry, Schema(json.dumps(later), "AVRO", references)),
    ]
    for number, line in enumerate(sys.stdin):
        event, headers = json.loads(line), []
        if number % 3 == 2:
            event |= {"place": {"rack": 4}, "hostname": event["host"], "timestamp": event["timestamp"] * 1000}
        value = serializers[number % 3](event, SerializationContext(topic, MessageField.VALUE, headers))
        yield {"value": value, "key": event["host"], "headers": headers}


def protobuf_class():
    """Of the second message in its file, with one of Google's types."""
    text = """syntax = "proto3"; import "google/protobuf/timestamp.proto"; message Other { int32 n = 1; }
        message Load { string service = 1; string host = 2; google.protobuf.Timestamp timestamp = 3;
        map<string, double> metrics = 4; }"""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "load.proto").write_text(text)
        compiler = [sys.executable, "-m", "grpc_tools.protoc", "-I.", "--python_out=.", "load.proto"]
        subprocess.run(compiler, cwd=folder, check=True)
        sys.path.append(folder)
        return importlib.import_module("load_pb2").Load


def registered_records(registry, kind, path):
    events = [json.loads(line) for line in sys.stdin]
    if kind == "protobuf":
        load = protobuf_class()
        events = [load(**event | {"timestamp": {"seconds": event["timestamp"] // 1000}}) for event in events]
        serialize = ProtobufSerializer(load, registry)
    elif kind == "json":
        schema = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "Load", "type": "object"}
        serialize = JSONSerializer(json.dumps(schema), registry)
    else:
        serialize = AvroSerializer(registry, Path(path).read_text())
    return [{"value": serialize(event, SerializationContext(topic, MessageField.VALUE))} for event in events]


def consume(registry, count):
    consumer = Consumer({"bootstrap.servers": brokers, "group.id": f"{topic}-reader", "auto.offset.reset": "earliest"})
    consumer.subscribe([topic])
    read, deadline = AvroDeserializer(registry), time.monotonic() + 120
    while count and time.monotonic() < deadline:
        if (record := consumer.poll(1)) and not record.error():
            event = read(record.value(), SerializationContext(topic, MessageField.VALUE))
            print(json.dumps(event, default=lambda moment: moment.strftime("%Y-%m-%dT%H:%M:%SZ")))
            count -= 1
    consumer.close()


if action == "produce-json":
    produce(json_records(more[0] == "keyed"))
elif action == "produce-avro":
    produce(avro_records(SchemaRegistryClient({"url": more[0]}), more[1]))
elif action == "produce-registered":
    produce(registered_records(SchemaRegistryClient({"url": more[0]}), *more[1:]))
else:
    consume(SchemaRegistryClient({"url": more[0]}), int(more[1]))
