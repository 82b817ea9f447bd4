"""What ten thousand similar series cost to tune."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from score import watchfire

HOSTS = 10_000
HOURS = 480


def tune(scratch: Path) -> None:
    """Each host has one of three shapes, with a size, a phase and noise of its own."""
    random, hours = np.random.default_rng(1), np.arange(HOURS)
    tables = []
    for host in range(HOSTS):
        at = hours + random.integers(4)
        course = [np.sin(at * np.pi / 12), 2.0 * (at % 168 < 120), 0.0 * at][host % 3]
        values = 10 ** random.uniform(0, 4) * (5 + course + random.uniform(0.05, 0.2) * random.normal(size=HOURS))
        tables.append(pd.DataFrame({"timestamp": 1_767_225_600 + 3600 * hours, "host": f"h{host}", "cpu": values}))
    pd.concat(tables).sort_values("timestamp").to_csv(path := scratch / "hosts.csv", index=False, float_format="%.5g")
    flags = ["--budget", "1h", "--detector", "auto,mmd,holt-winters,arima", "--format", "json"]
    starts: Counter[str] = Counter()
    seconds: dict[str, float] = {}
    for outcome in map(json.loads, watchfire("tune", path, *flags).splitlines()):
        starts[outcome["start"]] += 1
        seconds[outcome["start"]] = seconds.get(outcome["start"], 0) + outcome["seconds"]
    for start, count in starts.items():
        print(f"{start}: {count} series in {seconds[start]:.1f}s")
