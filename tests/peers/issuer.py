"""A stand-in for an OpenID Connect provider: issuer.py PORT LOG. Prints "ready" once it listens.

The client "watchfire" with the secret "open-sesame" gets signed tokens that last 30 seconds. Each is a line of the log.
"""

import base64
import json
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

from cryptography.hazmat.primitives.asymmetric import padding, rsa
from cryptography.hazmat.primitives.hashes import SHA256

KEY, LIFE = rsa.generate_private_key(65537, 2048), 30


def encoded(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


class Issuer(BaseHTTPRequestHandler):
    def reply(self, status, body):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def do_GET(self):
        modulus = encoded(KEY.public_key().public_numbers().n.to_bytes(256))
        self.reply(200, {"keys": [{"kty": "RSA", "kid": "one", "alg": "RS256", "n": modulus, "e": "AQAB"}]})

    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        login = "Basic " + base64.b64encode(b"watchfire:open-sesame").decode()
        if self.headers["Authorization"] != login or form["grant_type"] != ["client_credentials"]:
            return self.reply(401, {"error": "invalid_client"})
        now, scope = int(time.time()), form["scope"][0]
        claims = {"sub": "watchfire", "iss": "issuer", "aud": scope, "iat": now, "exp": now + LIFE}
        signed = ".".join(encoded(json.dumps(part).encode()) for part in ({"alg": "RS256", "kid": "one"}, claims))
        token = f"{signed}.{encoded(KEY.sign(signed.encode(), padding.PKCS1v15(), SHA256()))}"
        with open(sys.argv[2], "a") as log:
            print(scope, token, file=log)
        self.reply(200, {"access_token": token, "token_type": "Bearer", "expires_in": LIFE})

    def log_message(self, *_):
        pass


threading.Thread(target=ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Issuer).serve_forever, daemon=True).start()
print("ready", flush=True)
sys.stdin.read()
