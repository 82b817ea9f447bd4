"""Calls every operation that a server's OpenAPI description has, and holds both ways to it: api_client.py URL

The server must have a report on cdn/a, a filtered anomaly and a dead letter.
"""

import json
import sys
import urllib.request

import yaml
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate

opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
spec = json.loads(json.dumps(yaml.safe_load(opener.open(f"{sys.argv[1]}/openapi.yaml"))))
validate(spec)
uncalled = {(method, path) for path, item in spec["paths"].items() for method in item if method != "parameters"}


def check(part, kind, value):
    part = spec["components"]["responses"][part["$ref"].split("/")[-1]] if "$ref" in part else part
    schema = part["content"][kind].get("schema", {})
    Draft202012Validator(schema | {"components": spec["components"]}).validate(value)


def call(status, method, path, body=None, query="", **names):
    uncalled.discard((method, path))
    operation, address = spec["paths"][path][method], sys.argv[1] + path.format(**names) + query
    if body and status < 400:
        check(operation["requestBody"], "application/json", body)
    data, headers = json.dumps(body).encode() if body else None, {"Content-Type": "application/json"}
    try:
        response = opener.open(urllib.request.Request(address, data, headers, method=method.upper()))
    except urllib.error.HTTPError as error:
        response = error
    text, kind = response.read().decode(), response.headers.get_content_type()
    assert response.status == status, (address, response.status, text)
    described = operation["responses"].get(str(status)) or operation["responses"]["default" if status >= 400 else ""]
    value = json.loads(text) if kind == "application/json" else text
    if text:
        check(described, kind, value)
    return value


for path in ("/healthz", "/readyz", "/metrics", "/openapi.yaml", "/weights", "/tuning"):
    call(200, "get", path)
assert call(200, "get", "/filtered") and call(200, "get", "/dead-letters")
assert call(200, "get", "/entities", query="?q=A&group=cdn&limit=1")["entities"][0]["entity"] == "a"
assert call(200, "get", "/series", query="?group=cdn&entity=a&metric=cpu")["anomalies"]
call(404, "get", "/series", query="?group=cdn&entity=a&metric=none")
call(400, "get", "/series")
call(404, "post", "/api/v1/write", {"no": "source takes it"})
call(404, "post", "/v1/metrics", {"no": "source takes it"})

report = call(200, "get", "/reports", query="?status=resolved&q=CPU")["reports"][0]["id"]
assert not call(200, "get", "/reports", query="?q=cpu+other")["matched"]
call(200, "get", "/reports/{id}", id=report)
call(404, "get", "/reports/{id}", id="none")
call(404, "post", "/reports/{id}/accept", id="none")
incident = call(200, "get", "/incidents", query="?status=resolved&group=cdn")["incidents"][0]
assert report in call(200, "get", "/incidents/{id}", id=incident["id"])["reports"]
call(404, "get", "/incidents/{id}", id="none")
act = "/incidents/{id}/{action}"
assert call(200, "post", act, {"by": "ana", "assignee": "kim"}, id=incident["id"], action="assign")["assignee"] == "kim"
assert call(200, "get", "/incidents/{id}", id=incident["id"])["actions"][0]["by"] == "ana"
assert "resolved already" in call(400, "post", act, id=incident["id"], action="acknowledge")
call(400, "post", act, id=incident["id"], action="comment")
for path in ("/reports", "/incidents"):
    narrowed = "?label=group%3Dcdn&priority=P2,P3&from=2026-01-01T05:00:00Z&order=newest"
    for query, matched in ((narrowed, 1), ("?priority=P1", 0), ("?label=env%3Dx", 0), ("?from=2026-01-02", 0)):
        assert call(200, "get", path, query=f"{query}&q=cpu")["matched"] == matched, (path, query)
    assert call(200, "get", path, query="?offset=9")[path[1:]] == []
    assert '"since"' in call(400, "get", path, query="?since=1h")
    call(400, "get", path, query="?from=noon")
assert not call(200, "get", "/dead-letters", query="?reason=late")
assert call(200, "get", "/explain", query=f"?at={incident['start']}")["causes"][0]["metric"] == "cpu"
call(400, "get", "/explain", query="?from=1")
call(400, "get", "/explain", query="?at=noon")
change = call(201, "post", "/changes", {"summary": "flag on", "group": "cdn"})
assert call(200, "get", "/changes", query="?group=cdn") == [change]
call(400, "post", "/changes", {"summary": "flag on", "grup": "cdn"})
call(204, "post", "/feedback", {"report": report, "valid": True})
call(204, "delete", "/feedback/{report}", report=report)

nightly = {"matchers": ["group=cdn entity=a"], "every": "22:00-06:00"}
assert call(200, "post", "/silences/preview", nightly)["total"]["series"] == 1
silence = call(201, "post", "/silences", nightly | {"duration": "1h"})
assert call(200, "get", "/silences") == [silence]
call(204, "delete", "/silences/{id}", id=silence["id"])

wanted = {"group": "cdn", "entity": "a", "features": ["cpu"], "report_when": 1}
assert call(200, "post", "/subscriptions/preview", wanted)["mails"] == 1
assert "never report" in call(400, "post", "/subscriptions", wanted | {"statistics": ["mean"]})
first = call(201, "post", "/subscriptions", wanted)["id"]
call(400, "post", "/subscriptions", wanted)
second = call(200, "put", "/subscriptions/{id}", wanted | {"entity": "*", "report_when": "all"}, id=first)["id"]
assert list(call(200, "get", "/subscriptions")) == [second]
call(204, "delete", "/subscriptions/{id}", id=second)
call(404, "delete", "/tuning/{id}", id="none")
call(404, "put", "/tuning/{id}/reverted", id="none")

rollout = {"service": "cdn", "host": "a", "change_at": "2026-01-01T06:00:00Z", "monitors": [{"targets": ["cpu"]}]}
call(201, "post", "/rollouts", rollout | {"id": "shop:one"})
call(409, "post", "/rollouts", rollout | {"id": "shop:one", "host": "b"})
assert call(200, "get", "/rollouts")
call(200, "get", "/rollouts/{id}", query="?end=2026-01-01T08:00:00Z", id="shop:one")
assert call(200, "post", "/verdicts", rollout, "?end=2026-01-01T08:00:00Z")["findings"]
call(200, "post", "/hooks/argo", rollout)
call(412, "post", "/hooks/flagger/{hook}", {"name": "one", "namespace": "shop"}, hook="rollback")
call(204, "delete", "/rollouts/{id}", id="shop:one")
assert not uncalled, uncalled
