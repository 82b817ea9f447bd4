"""A webhook receiver that keeps each body as a file. Prints "ready" once it listens.

The last part of a path may be the status to answer with. "once" answers the first request with 404. What goes
to "slack" must pass the checks of Slack's own library.
"""

import itertools
import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

FOLDER = Path(sys.argv[2])
NUMBERS = itertools.count()
ONCE = iter([404])


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        last = self.path.rsplit("/", 1)[1]
        status = int(last) if last.isdigit() else next(ONCE, 200) if last == "once" else 200
        if last == "slack":
            from slack_sdk.models.blocks import Block

            for block in body["blocks"]:
                Block.parse(block).validate_json()
        if status == 200:
            path = FOLDER / f"{next(NUMBERS):05}.part"
            path.write_text(json.dumps({"path": self.path, "key": self.headers["Idempotency-Key"], "body": body}))
            path.rename(path.with_suffix(".hook"))
        self.send_response(status)
        self.end_headers()
        self.wfile.write(b"ok" if status == 200 else f"Cannot POST {self.path}".encode())

    def log_message(self, *arguments):
        pass


threading.Thread(target=HTTPServer(("127.0.0.1", int(sys.argv[1])), Receiver).serve_forever, daemon=True).start()
print("ready", flush=True)
sys.stdin.read()
