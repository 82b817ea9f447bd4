"""Sends 100 five-minute steps of one host through other projects' encoders: collectors.py BROKERS PREFIX REGISTRY

It serves 10 requests a second in 0.15 s each. At step 60 they are 50 a second in 0.75 s, and its CPU spikes.
"""

import json
import sys

from confluent_kafka import Producer
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf.json_format import MessageToJson
from influxdb_client import Point
from opentelemetry.exporter.otlp.proto.common.metrics_encoder import encode_metrics
from opentelemetry.sdk.metrics import Counter, Histogram, MeterProvider
from opentelemetry.sdk.metrics.export import AggregationTemporality, InMemoryMetricReader
from opentelemetry.sdk.metrics.view import ExplicitBucketHistogramAggregation, ExponentialBucketHistogramAggregation
from opentelemetry.sdk.resources import Resource

brokers, prefix, registry = sys.argv[1:]
producer = Producer({"bootstrap.servers": brokers, "enable.idempotence": True})

totals = InMemoryMetricReader(preferred_aggregation={Histogram: ExplicitBucketHistogramAggregation([0.1, 0.2, 0.5, 1])})
deltas = InMemoryMetricReader(
    dict.fromkeys([Counter, Histogram], AggregationTemporality.DELTA),
    {Histogram: ExponentialBucketHistogramAggregation(max_scale=4)},
)
resource = Resource({"service.name": "cdn", "host.name": "edge 1"})
meter = MeterProvider([totals, deltas], resource).get_meter("test")
cpu, requests, latency = meter.create_gauge("cpu"), meter.create_counter("requests"), meter.create_histogram("latency")

place = {"type": "record", "name": "Place", "fields": [{"name": name, "type": "string"} for name in ("app", "node")]}
fields = {"place": place, "at": {"type": "long", "logicalType": "timestamp-micros"}, "cpu": "float", "served": "long"}
schema = {"type": "record", "name": "Load", "fields": [{"name": name, "type": kind} for name, kind in fields.items()]}
serialize = AvroSerializer(SchemaRegistryClient({"url": registry}), json.dumps(schema))


def exported(reader, nanos):
    request = encode_metrics(reader.get_metrics_data())
    for metric in request.resource_metrics[0].scope_metrics[0].metrics:
        for point in getattr(metric, metric.WhichOneof("data")).data_points:
            point.start_time_unix_nano, point.time_unix_nano = nanos - 300 * 10**9, nanos
    return request


served = 0
for step in range(100):
    nanos, factor = (1_767_225_600 + 300 * step) * 10**9, 5 if step == 60 else 1
    load, served = 20 * factor + step % 3, served + 3000 * factor
    cpu.set(load)
    requests.add(3000 * factor, {"route": "/"})
    for _ in range(10):
        latency.record(0.15 * factor)
    point = Point("web").tag("service", "cdn").tag("host", "edge 1").time(nanos)
    own = {"place": {"app": "cdn", "node": "edge 1"}, "at": nanos // 1000, "cpu": load, "served": served}
    records = {
        "influx": point.field("cpu", float(load)).field("served", served).field("note", 'a "b", c').to_line_protocol(),
        "protobuf": exported(totals, nanos).SerializeToString(),
        "json": MessageToJson(exported(deltas, nanos), use_integers_for_enums=True),
        "avro": serialize(own, SerializationContext(f"{prefix}-avro", MessageField.VALUE)),
    }
    for topic, value in records.items():
        producer.produce(f"{prefix}-{topic}", value)
assert producer.flush(120) == 0
