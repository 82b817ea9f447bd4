"""Stands in for a Prometheus that has steps of a second: polled_prometheus.py PORT FOLDER. Prints "ready" once it listens.

A service starts every 20 seconds and lives for a minute. From its 30th second to its 45th, its CPU is high.
"""

import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs


def series(born, start, end):
    seconds = range(max(start, born), min(end + 1, born + 60))
    values = [[second, str(95 if 30 <= second - born < 45 else 20 + second * 7 % 3)] for second in seconds]
    return {"metric": {"__name__": "cpu", "job": f"polled-{born}", "instance": "a", "team": "polled"}, "values": values}


class Prometheus(BaseHTTPRequestHandler):
    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        start, end = (round(float(form[name][0])) for name in ("start", "end"))
        found = [series(born, start, end) for born in range((start - 60) // 20 * 20, end + 1, 20)]
        data = {"resultType": "matrix", "result": [one for one in found if one["values"]]}
        body = json.dumps({"status": "success", "data": data}).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


class Server(ThreadingHTTPServer):
    def handle_error(self, request, address):
        """Clients are killed in the midst of requests."""


threading.Thread(target=Server(("127.0.0.1", int(sys.argv[1])), Prometheus).serve_forever, daemon=True).start()
print("ready", flush=True)
sys.stdin.read()
