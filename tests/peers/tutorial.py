"""Runs a tutorial's commands, and checks that they print what the page says: tutorial.py PAGE

The `sh` blocks run in order in one bash with `set -e`, in a new folder with the examples that the page links to.
Only the ports of 127.0.0.1 are changed, to free ones. A `text` block lists lines that the `sh` block before it must
print, in any order, on standard output or error. There `…` stands for anything, and a run of spaces for any other.

`watchfire`, `prometheus` and `promtool` must be on the PATH, and a broker's address in KAFKA_BROKERS.
"""

import contextlib
import os
import random
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

TIMEOUT_SECONDS = 180
# Below the range that the kernel hands to outgoing connections, and apart from those of scripts/kafka.
PORTS = range(29000, 32000)
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
LOOPBACK_PORT = re.compile(r"(?<=127\.0\.0\.1:)\d+")
EXAMPLE_LINK = re.compile(r"\]\((\.\./examples/[^)]+)\)")


@dataclass
class Block:
    """An `sh` block, the file that takes its output, and the lines that the page expects there."""

    commands: str
    output: Path
    expected: list[str] = field(default_factory=list)

    def printed(self) -> str:
        return self.output.read_text(encoding="utf-8", errors="replace")

    def first_missing_line(self) -> str | None:
        lines = [" ".join(line.split()) for line in self.printed().splitlines()]
        for expected in self.expected:
            pattern = ".*".join(map(re.escape, " ".join(expected.split()).split("…")))
            if not any(re.fullmatch(pattern, line) for line in lines):
                return expected
        return None

    def __str__(self) -> str:
        return f"--- commands\n{self.commands}--- printed\n{self.printed()}"


def is_free(port: int) -> bool:
    with socket.socket() as probe, contextlib.suppress(OSError):
        probe.bind(("127.0.0.1", port))
        return True
    return False


def with_free_ports(text: str) -> str:
    free = filter(is_free, random.sample(PORTS, len(PORTS)))
    ports = {port: str(next(free)) for port in set(LOOPBACK_PORT.findall(text))}
    return LOOPBACK_PORT.sub(lambda port: ports[port[0]], text)


def read_blocks(text: str, outputs: Path) -> list[Block]:
    blocks: list[Block] = []
    for language, body in FENCE.findall(text):
        if language == "sh":
            blocks.append(Block(body, outputs / f"{len(blocks)}.out"))
        elif language == "text" and blocks:
            blocks[-1].expected += filter(str.strip, body.splitlines())
        else:
            sys.exit(f"this block is neither sh, nor text that follows sh:\n{body}")
    if not any(block.expected for block in blocks):
        sys.exit("the page shows no output, so there is nothing to check")
    return blocks


def run(blocks: list[Block], folder: Path) -> str | None:
    """Gives how bash failed, if it did. Ends its process group, which has all that the page started."""
    script = "".join(f"exec >{shlex.quote(str(block.output))} 2>&1\n{block.commands}" for block in blocks)
    bash = subprocess.Popen(["bash", "-e", "-c", script], cwd=folder, stdin=subprocess.DEVNULL, start_new_session=True)
    try:
        status = bash.wait(TIMEOUT_SECONDS)
        return f"a command exited with {status}" if status else None
    except subprocess.TimeoutExpired:
        return f"it was still running after {TIMEOUT_SECONDS} seconds"
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(bash.pid, signal.SIGKILL)
        bash.wait()


def first_fault(blocks: list[Block], folder: Path) -> str | None:
    failure = run(blocks, folder)
    begun = [block for block in blocks if block.output.exists()]
    if failure or len(begun) < len(blocks):
        return f"{failure or 'it exited before its last block'}\n{begun[-1]}"
    for block in blocks:
        if missing := block.first_missing_line():
            return f"this line was not printed:\n{missing}\n{block}"
    return None


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    page = Path(sys.argv[1])
    text = with_free_ports(page.read_text(encoding="utf-8"))
    # So that the page's processes are also ended when the runner is.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("terminated"))
    with tempfile.TemporaryDirectory() as outputs, tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for link in EXAMPLE_LINK.findall(text):
            shutil.copy(page.parent / link, folder)
        blocks = read_blocks(text, Path(outputs))
        if fault := first_fault(blocks, folder):
            logs = (f"--- {log.name}\n{log.read_text(errors='replace')[-4000:]}" for log in folder.glob("*.log"))
            sys.exit(f"{page}: {fault}{''.join(logs)}")
    print(f"{page}: {len(blocks)} blocks ran, and printed all {sum(len(it.expected) for it in blocks)} lines")


if __name__ == "__main__":
    main()
