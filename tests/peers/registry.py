"""A stand-in for a schema registry, after Confluent's documented API. Prints "ready" once it listens.

confluent-kafka's own client and serializers use it in kafka_client.py, which keeps it true to the real one.
While the file given as the second argument exists, every request gets a 503. A third argument names the log of
issuer.py, and then a request needs one of its tokens.
"""

import json
import sys
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlparse

SCHEMAS, SUBJECTS, OUTAGE = [], {}, Path(sys.argv[2])


class Registry(BaseHTTPRequestHandler):
    def reply(self, status, body):
        if OUTAGE.exists():
            status, body = 503, {"error_code": 50003, "message": "unavailable"}
        token = self.headers.get("Authorization", "none").removeprefix("Bearer ")
        if any(f"registry {token}\n" not in Path(log).read_text() for log in sys.argv[3:]):
            status, body = 401, {"error_code": 401, "message": "Unauthorized"}
        data = json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    def route(self):
        return [unquote(part) for part in urlparse(self.path).path.strip("/").split("/")]

    def do_GET(self):
        match self.route():
            case ["subjects"]:
                return self.reply(200, list(SUBJECTS))
            # As a registry from before GUIDs, and as Confluent's for an id that is no Integer.
            case ["schemas", "guids", name] if all(name != one["guid"] for one in SCHEMAS):
                return self.reply(404, {"error_code": 404, "message": "HTTP 404 Not Found"})
            case ["schemas", "ids", name] if int(name) >= 2**31:
                return self.reply(404, {"error_code": 404, "message": "HTTP 404 Not Found"})
            case ["schemas", "ids" | "guids", name]:
                found = [one for one in SCHEMAS if name in (str(one["id"]), one["guid"])]
            case ["subjects", subject, "versions", version]:
                found = [
                    {**one, "subject": subject, "version": number}
                    for number, one in enumerate(SUBJECTS.get(subject, []), 1)
                    if version == str(number)
                ]
            case _:
                return self.reply(404, {"error_code": 404, "message": "HTTP 404 Not Found"})
        if found:
            return self.reply(200, found[0])
        self.reply(404, {"error_code": 40403, "message": "Schema not found"})

    def do_POST(self):
        body, subject = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), self.route()[1]
        schema = next((one for one in SCHEMAS if one["schema"] == body["schema"]), None)
        if schema is None:
            schema = {**body, "id": len(SCHEMAS) + 1, "guid": str(uuid.uuid4())}
            SCHEMAS.append(schema)
        versions = SUBJECTS.setdefault(subject, [])
        if schema not in versions:
            versions.append(schema)
        self.reply(200, {**schema, "subject": subject, "version": versions.index(schema) + 1})

    def log_message(self, *_):
        pass


threading.Thread(
    target=ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Registry).serve_forever, daemon=True
).start()
print("ready", flush=True)
sys.stdin.read()
