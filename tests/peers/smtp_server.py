"""A real SMTP server (aiosmtpd) that keeps each mail as a file. Prints "ready" once it listens."""

import argparse
import base64
import itertools
import ssl
import sys
from pathlib import Path

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import SMTP, AuthResult

# As servers that take XOAUTH2 allow for its tokens.
SMTP.command_size_limit = SMTP.line_length_limit = 12288


class Keeper:
    def __init__(self, folder):
        self.folder, self.numbers = folder, itertools.count(len(list(folder.glob("*.eml"))))

    async def auth_XOAUTH2(self, server, arguments):
        user, token, *_ = base64.b64decode(arguments[1]).decode().split("\x01")
        is_issued = f"mail {token.removeprefix('auth=Bearer ')}\n" in (self.folder / "tokens").read_text()
        return AuthResult(success=user == "user=w@example.com" and is_issued, handled=False)

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("nobody@"):
            return "550 no such user"
        if address.endswith("@example"):
            return "504 5.5.2 Recipient address rejected: need fully-qualified address"
        if address.startswith("full@"):
            return "452 mailbox full"
        envelope.rcpt_tos.append(address)
        return "250 ok"

    async def handle_DATA(self, server, session, envelope):
        if "quota@example.com" in envelope.rcpt_tos:
            return "550 5.4.5 Daily user sending quota exceeded"
        path = self.folder / f"{next(self.numbers):05}.part"
        path.write_bytes(f"Delivered-To: {' '.join(envelope.rcpt_tos)}\r\n".encode() + envelope.content)
        path.rename(path.with_suffix(".eml"))
        return "250 ok"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("port", type=int)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--security", choices=["starttls", "tls"])
    parser.add_argument("--pem", help="the certificate and its key")
    parser.add_argument("--password", help="required of every client, with --security")
    args = parser.parse_args()
    options = {}
    if args.security:
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.load_cert_chain(args.pem)
        options = {"ssl_context": context, "auth_require_tls": False}
        if args.security == "starttls":
            options = {"tls_context": context, "require_starttls": True}
        options["auth_required"] = True
        options["authenticator"] = lambda *call: AuthResult(
            success=call[-1].password == args.password.encode(), handled=False
        )
    Controller(Keeper(args.folder), hostname="127.0.0.1", port=args.port, ready_timeout=60, **options).start()
    print("ready", flush=True)
    sys.stdin.read()


main()
