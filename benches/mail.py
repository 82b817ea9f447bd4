"""How right the mail is on a labelled set, at each sensitivity.

    scripts/python benches/requirements.txt benches/mail.py FOLDER [--sensitivities 0.7,1,1.4]

FOLDER has SERIES.csv.gz files (timestamp, metrics, label) and an INDEX.csv (series, test_first_ts).
"""

import argparse
import json
import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

BINARY = Path(__file__).parent.parent / "target/release/watchfire"
WEEK = 7 * 86400
# In rows: labelled stretches that are nearer are one incident, and a mail may be this early or late for one.
APART, EARLY, LATE = 30, 5, 12


def mailed_rows(table: pd.DataFrame, sensitivity: float = 1.0) -> NDArray[np.intp]:
    """The row during which each mail on a host goes out. A resolve or a digest is none."""
    with tempfile.TemporaryDirectory() as scratch:
        host, config = Path(scratch, "host.csv"), Path(scratch, "watchfire.toml")
        table.to_csv(host, index=False)
        config.write_text(f"[[rule]]\nsensitivity = {sensitivity}")
        command = [str(BINARY), "detect", str(host), "--config", str(config), "--format", "deliveries"]
        printed = subprocess.run(command, capture_output=True, check=True).stdout
    notices = (sent for sent in map(json.loads, printed.splitlines()) if sent.get("report"))
    times = [datetime.fromisoformat(it["time"]).timestamp() for it in notices if it["report"]["status"] != "resolved"]
    return np.asarray(np.searchsorted(table.timestamp.to_numpy(), times, side="right") - 1)


def count(rows: NDArray[np.intp], incidents: Iterable[tuple[int, int]]) -> Counter[str]:
    """Holds mails against incidents, each of which has its first and last row."""
    counts: Counter[str] = Counter()
    told: set[int] = set()
    for first, last in incidents:
        own = {place for place, row in enumerate(rows) if first - EARLY <= row <= last + LATE}
        counts.update(incidents=1, found=int(bool(own)), repeats=max(len(own) - 1, 0))
        told |= own
    counts["false"] = len(rows) - len(told)
    return counts


def score(folder: Path, sensitivity: float) -> str:
    """A row of the table, for the test halves."""
    total: Counter[str] = Counter()
    for entry in pd.read_csv(folder / "INDEX.csv").itertuples():
        table = pd.read_csv(folder / f"{entry.series}.csv.gz")
        labelled = np.flatnonzero(table.pop("label").to_numpy())
        start = int(table.timestamp.searchsorted(entry.test_first_ts))
        stretches = np.split(labelled, np.flatnonzero(np.diff(labelled) > APART) + 1)
        rows = mailed_rows(table, sensitivity)
        total.update(count(rows[rows >= start], [(it[0], it[-1]) for it in stretches if len(it) and it[-1] >= start]))
        total["seconds"] += int(table.timestamp.iloc[-1] - table.timestamp.iloc[start])
    found, false, incidents = total["found"], total["false"], total["incidents"]
    shares = [found / max(found + false, 1), found / incidents, 2 * found / (found + false + incidents)]
    rates = [false * WEEK / total["seconds"], total["repeats"] / max(found, 1)]
    return " | ".join([f"{sensitivity:g}", *(f"{figure:.2f}" for figure in shares + rates)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sensitivities", default="0.7,1,1.4")
    arguments = parser.parse_args()
    print("sensitivity | precision | recall | F1 | false mails a host and week | further mails an incident")
    for each in arguments.sensitivities.split(","):
        print(score(arguments.folder, float(each)), flush=True)
