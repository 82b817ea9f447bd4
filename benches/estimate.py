"""The error of the estimated AUC and accuracy, on inferences whose labels are hidden after a reference.

scripts/python benches/requirements.txt benches/estimate.py FOLDER

The folder has INDEX.csv, and for each model NAME.jsonl.gz and NAME.chunks.csv with each chunk's real performance.
"""

import gzip
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
from models import BINARY, DAY, START, Event, write


def estimates(events: list[Event], rule: str, scratch: Path) -> Any:
    """A row for each step that has one."""
    (scratch / "config.toml").write_text(f"[[rule]]\n{rule}")
    path = write(events, scratch / "events.jsonl")
    command = [str(BINARY), "detect", str(path), "--config", str(scratch / "config.toml")]
    lines = subprocess.run([*command, "--format", "statistics"], capture_output=True, check=True).stdout.splitlines()
    steps = [{stat["statistic"]: stat["value"] for stat in json.loads(line)["stats"]} for line in lines]
    return pd.DataFrame(step for step in steps if "auc_estimate" in step)


def measure(folder: Path, model: Any, scratch: Path) -> None:
    """Each chunk is a day. The reference is a file, or else the days before."""
    with gzip.open(folder / f"{model.model}.jsonl.gz") as file:
        rows = [json.loads(line) for line in file]
    chunks, reference = pd.read_csv(folder / f"{model.model}.chunks.csv"), rows[: model.reference_rows]
    write(reference, scratch / "reference.jsonl")
    size, hidden = int(chunks.rows[0]), []
    for day, chunk in enumerate(chunks.itertuples()):
        for at, row in enumerate(rows[chunk.first_row :][: chunk.rows]):
            hidden.append(row | {"timestamp": START + day * DAY + at * DAY // chunk.rows, "label": None})
    earlier = [row | {"timestamp": START + (at - len(reference)) * DAY // size} for at, row in enumerate(reference)]
    rule = f"score_threshold = {model.threshold}\n"
    ways = {
        "a reference file": estimates(hidden, rule + "reference = 'reference.jsonl'", scratch),
        "the labels so far": estimates(earlier + hidden, rule, scratch).tail(len(chunks)).reset_index(),
    }
    for name, found in ways.items():
        assert len(found) == len(chunks)
        errors = [(found[f"{of}_estimate"] - chunks[of]).abs().mean() for of in ("auc", "accuracy")]
        within = chunks.auc.between(found.auc_estimate_low, found.auc_estimate_high).sum()
        print(f"{model.model} | {name} | {errors[0]:.4f} | {errors[1]:.4f} | {within} of {len(chunks)}")


if __name__ == "__main__":
    print("model | calibrated on | mean error of AUC | of accuracy | real AUC in the interval")
    for each in pd.read_csv(Path(sys.argv[1], "INDEX.csv")).itertuples():
        with tempfile.TemporaryDirectory() as temporary:
            measure(Path(sys.argv[1]), each, Path(temporary))
