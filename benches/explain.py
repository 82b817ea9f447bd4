"""The time that `watchfire explain` takes for 10,000 series of a day at one-minute steps, beside pandas' for the file.

cargo build --release && scripts/python benches/requirements.txt benches/explain.py
"""

import json
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

BINARY = Path(__file__).parent.parent / "target/release/watchfire"
SERVICES, HOSTS, MINUTES, ONSET, START = 50, 10, 1440, 1420, 1_767_225_600
METRICS = ["cpu", "memory", "latency_ms", "requests", *(f"gauge_{number}" for number in range(16))]


def fleet() -> pd.DataFrame:
    """A row for each host and minute. One host's CPU doubles at the onset."""
    minute, host = np.divmod(np.arange(MINUTES * SERVICES * HOSTS), SERVICES * HOSTS)
    values = np.random.default_rng(1).normal(40, 2, (len(minute), len(METRICS)))
    values[(minute >= ONSET) & (host == 123), 0] *= 2
    names = pd.DataFrame({"timestamp": START + 60 * minute, "service": host // HOSTS, "host": host})
    names["service"], names["host"] = "service-" + names["service"].astype(str), "host-" + names["host"].astype(str)
    return pd.concat([names, pd.DataFrame(values.round(3), columns=METRICS)], axis=1)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "fleet.csv"
        fleet().to_csv(path, index=False)
        began = time.perf_counter()
        pd.read_csv(path)
        read = time.perf_counter()
        command = [str(BINARY), "explain", str(path), "--at", str(START + 60 * ONSET), "--format", "json"]
        output = subprocess.run(command, capture_output=True, check=True).stdout
        seconds = time.perf_counter() - read
    causes = json.loads(output)["causes"]
    print(f"{seconds:.1f} seconds, {seconds / (read - began):.1f} times pandas' read_csv")
    print(f"{len(causes)} causes; the first is {causes[0]['metric']} of {causes[0]['entity']}")


if __name__ == "__main__":
    main()
