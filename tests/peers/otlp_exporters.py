"""Sends one gauge by each of the SDK's exporters, plain and with gzip: otlp_exporters.py PORT"""

import sys

import grpc
from opentelemetry.exporter.otlp.proto.grpc.metric_exporter import OTLPMetricExporter as ByGrpc
from opentelemetry.exporter.otlp.proto.http import Compression
from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter as ByHttp
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader, MetricExportResult
from opentelemetry.sdk.resources import Resource

address = f"127.0.0.1:{sys.argv[1]}"
reader = InMemoryMetricReader()
gauge = MeterProvider([reader], Resource({"service.name": "cdn", "host.name": "a"})).get_meter("t").create_gauge("cpu")
for exporter in (
    ByHttp(f"http://{address}/v1/metrics", timeout=60),
    ByHttp(f"http://{address}/v1/metrics", timeout=60, compression=Compression.Gzip),
    ByGrpc(address, insecure=True, timeout=60),
    ByGrpc(address, insecure=True, timeout=60, compression=grpc.Compression.Gzip),
):
    gauge.set(0.5)
    assert exporter.export(reader.get_metrics_data()) == MetricExportResult.SUCCESS
