"""What the duration and severity filters trade, on the test halves of the AIOps 2018 KPIs.

    scripts/python benches/requirements.txt benches/filters.py FOLDER

FOLDER has SERIES.csv.gz files (timestamp, value, label) and an INDEX.csv (series, test_first_ts).
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

BINARY = Path(__file__).parent.parent / "target/release/watchfire"
RULES = {
    "no filters": "duration = 1\nseverity = 0",
    "the default for servers": "",
    "duration 3": "duration = 3\ninstant_severity = 2",
    "AlerTiger's defaults": "duration = 2\nseverity = 1.3",
}
NEAR_ROWS = 7


def anomalies(series: Path, rule: str) -> list[list[float]]:
    """The start and end of each closed anomaly, in Unix seconds."""
    config = series.with_suffix(".toml")
    config.write_text(f"[[rule]]\n{rule}")
    command = [str(BINARY), "detect", str(series), "--config", str(config), "--format", "anomalies"]
    events = map(json.loads, subprocess.run(command, capture_output=True, check=True).stdout.splitlines())
    return [[pd.Timestamp(event[key]).timestamp() for key in ("start", "end")] for event in events if event["end"]]


def main(folder: Path, scratch: Path) -> None:
    """Prints a row for each rule."""
    totals = {name: np.zeros(4) for name in RULES}
    for entry in pd.read_csv(folder / "INDEX.csv").itertuples():
        table = pd.read_csv(folder / f"{entry.series}.csv.gz")
        label, times = table.pop("label").to_numpy(), table.timestamp.to_numpy()
        table.to_csv(scratch / "series.csv", index=False)
        first = np.searchsorted(times, entry.test_first_ts)
        edges = np.flatnonzero(np.diff(np.r_[0, label, 0])).reshape(-1, 2)
        incidents = edges[edges[:, 0] >= first]
        for name, rule in RULES.items():
            rows = [np.searchsorted(times, limits) for limits in anomalies(scratch / "series.csv", rule)]
            rows = [limits for limits in rows if limits[0] >= first]
            real = sum(label[start - NEAR_ROWS : end + NEAR_ROWS + 1].any() for start, end in rows)
            found = sum(any(start < stop and end >= begin for start, end in rows) for begin, stop in incidents)
            totals[name] += [len(rows), real, len(incidents), found]
    print("filters | anomalies | precision | recall")
    for name, (raised, right, labelled, caught) in totals.items():
        print(f"{name} | {raised:.0f} | {right / raised:.2f} | {caught / labelled:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]), Path(temporary))
