"""A grpcio client generated from our .proto. It prints each answer.

canary_client.py PORT TOKEN CALLS_AS_JSON [CERTIFICATE]
"""

import importlib
import json
import sys
import tempfile
from pathlib import Path

import grpc
import grpc_tools
from google.protobuf import json_format
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase
from grpc_tools import protoc

with tempfile.TemporaryDirectory() as folder:
    includes = [f"-I{Path(__file__).parents[2] / 'schemas'}", f"-I{Path(grpc_tools.__file__).parent / '_proto'}"]
    assert protoc.main(["", *includes, f"--python_out={folder}", f"--grpc_python_out={folder}", "canary.proto"]) == 0
    sys.path.insert(0, folder)
    messages, stubs = (importlib.import_module(name) for name in ("canary_pb2", "canary_pb2_grpc"))

address, options = f"127.0.0.1:{sys.argv[1]}", [("grpc.enable_http_proxy", 0)]
if sys.argv[4:]:
    channel = grpc.secure_channel(address, grpc.ssl_channel_credentials(Path(sys.argv[4]).read_bytes()), options)
else:
    channel = grpc.insecure_channel(address, options)


def call(method, fields):
    if method == "health":
        answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(**fields))
    elif method == "reflection":
        services = ProtoReflectionDescriptorDatabase(channel).FindFileContainingSymbol(fields["symbol"]).service
        return [method.name for method in services[0].method]
    else:
        request = json_format.ParseDict(fields, getattr(messages, f"{method}Request")())
        stub = getattr(stubs.CanaryMonitorStub(channel), method)
        answer = stub(request, metadata=[("authorization", f"Bearer {sys.argv[2]}")])
    return json_format.MessageToDict(answer, preserving_proto_field_name=True)


for method, fields in json.loads(sys.argv[3]):
    try:
        print(json.dumps(call(method, fields)))
    except grpc.RpcError as error:
        print(json.dumps(f"{error.code().name}: {error.details()}"))
