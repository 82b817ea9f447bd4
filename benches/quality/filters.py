"""What the duration and severity filters trade, on the test halves of the AIOps 2018 KPIs.

    scripts/python benches/requirements.txt benches/quality/filters.py FOLDER

`sets.py` describes the FOLDER.
"""

import json
import sys
from pathlib import Path

import numpy as np
import sets
from measures import DELAY, stretches
from score import detect

RULES = {
    "no filters": "duration = 1\nseverity = 0",
    "the default for servers": "",
    "duration 3": "duration = 3\ninstant_severity = 2",
    "AlerTiger's defaults": "duration = 2\nseverity = 1.3",
}


def main(folder: Path) -> None:
    """Prints a row for each rule."""
    totals = {name: np.zeros(4) for name in RULES}
    for series in sets.load(folder, "kpi"):
        incidents = [(begin, stop) for begin, stop in stretches(series.label) if begin >= series.start]
        for name, rule in RULES.items():
            events = map(json.loads, detect(series.table, rule, "anomalies")[0].splitlines())
            rows = [series.rows(sets.unix([event["start"], event["end"]])) for event in events if event["end"]]
            rows = [limits for limits in rows if limits[0] >= series.start]
            real = sum(bool(series.label[start - DELAY : end + DELAY + 1].any()) for start, end in rows)
            found = sum(any(start < stop and end >= begin for start, end in rows) for begin, stop in incidents)
            totals[name] += [len(rows), real, len(incidents), found]
    print("filters | anomalies | precision | recall")
    for name, (raised, right, labelled, caught) in totals.items():
        print(f"{name} | {raised:.0f} | {right / raised:.2f} | {caught / labelled:.2f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
