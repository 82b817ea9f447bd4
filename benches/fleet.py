"""The mails that a fleet causes, and their precision and recall, with detection alone and then with each later phase.

    scripts/python benches/requirements.txt benches/fleet.py FOLDER

FOLDER has a MACHINE.csv.gz for each machine (timestamp, metrics, label) and an INDEX.csv (series, test_first_ts), as
for the Server Machine Dataset. All machines are one service on one route. Only the test halves are counted.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

BINARY = Path(__file__).parent.parent / "target/release/watchfire"
NO_RETRIEVAL = "[delivery]\nbudget = 'unlimited'\ngather = '0s'\n[[rule]]\ndiversity = false\n"
CONFIGS = {
    "detection alone": NO_RETRIEVAL + "duration = 1\nseverity = 0",
    "default filters": NO_RETRIEVAL,
    "default filters and retrieval": "",
    "the same, min_rank 3": "[delivery]\nmin_rank = 3",
    "the same, concurrency 0.1": "[[rule]]\nconcurrency = 0.1",
    "the same, concurrency 0.2": "[[rule]]\nconcurrency = 0.2",
}
NEAR_SECONDS = 7 * 60

Incidents = dict[str, list[tuple[int, int]]]


def seconds(text: str) -> float:
    """Unix seconds from RFC 3339."""
    return float(pd.Timestamp(text).timestamp())


def read(folder: Path) -> tuple[dict[str, int], Incidents]:
    """Each machine's first test time, and its incidents from then on."""
    starts, incidents = {}, {}
    for entry in pd.read_csv(folder / "INDEX.csv").itertuples():
        table = pd.read_csv(folder / f"{entry.series}.csv.gz", usecols=["timestamp", "label"])
        edges, times = np.flatnonzero(np.diff(np.r_[0, table.label, 0])).reshape(-1, 2), table.timestamp.to_numpy()
        starts[entry.series] = entry.test_first_ts
        incidents[entry.series] = [(times[first], times[end - 1]) for first, end in edges]
    return starts, incidents


def judge(deliveries: list[dict[str, Any]], starts: dict[str, int], incidents: Incidents) -> str:
    """A mail is right if a machine that it names has an incident between the report's start and its time."""
    mails, right, digests, earliest = 0, 0, 0, min(starts.values())
    found: set[tuple[str, int]] = set()
    for delivery in deliveries:
        report = delivery.get("report")
        if report is None:
            digests += seconds(delivery["time"]) > earliest
        elif report["status"] != "resolved" and seconds(report["start"]) >= starts.get(report["entity"], earliest):
            first, last = seconds(report["start"]) - NEAR_SECONDS, seconds(report["time"]) + NEAR_SECONDS
            named = {report["entity"], *(peer["entity"] for peer in report["stands_for"])} & set(starts)
            met = {(name, begin) for name in named for begin, end in incidents[name] if begin <= last and end >= first}
            mails, right, found = mails + 1, right + bool(met), found | met
    recall = len(found) / sum(map(len, incidents.values()))
    return f"{mails} | {right / mails:.2f} | {recall:.2f} | {digests}"


def main(folder: Path, config: Path) -> None:
    """Prints a row for each config."""
    starts, incidents = read(folder)
    print(f"{len(starts)} machines, {sum(map(len, incidents.values()))} incidents")
    print("config | mails | precision | recall | digests")
    for name, text in CONFIGS.items():
        # The machines' files end on different days, which is no outage.
        config.write_text(f"{text}\n[[rule]]\nno_data = false")
        files = [str(folder / f"{machine}.csv.gz") for machine in starts]
        command = [str(BINARY), "detect", *files, "--config", str(config), "--format", "deliveries"]
        lines = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
        print(f"{name} | {judge([json.loads(line) for line in lines], starts, incidents)}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]), Path(temporary, "fleet.toml"))
