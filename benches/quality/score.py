"""How right the flags and the mail are on labelled sets, by the release binary. `sets.py` describes the FOLDER.

scripts/python benches/requirements.txt benches/quality/score.py FOLDER [--sets kpi,smd] [--rule 'sensitivity = 0.7']
"""

import argparse
import io
import json
import subprocess
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import sets
from measures import Rows, auc, count, figures, flag_figures, pooled, show
from numpy.typing import NDArray
from sets import Series

BINARY = Path(__file__).parents[2] / "target/release/watchfire"
# The yardstick flags a value that is this many standard deviations from the mean of this many rows.
Z_LIMIT, Z_ROWS = 4, 720


def watchfire(*arguments: object) -> bytes:
    """What the command prints."""
    ran = subprocess.run([str(BINARY), *map(str, arguments)], capture_output=True, check=False)
    if ran.returncode:
        raise RuntimeError(ran.stderr.decode())
    return ran.stdout


def detect(table: pd.DataFrame, rule: str, *formats: str) -> list[bytes]:
    """The output in each format, under a rule for all series."""
    with tempfile.TemporaryDirectory() as scratch:
        host, config = Path(scratch, "host.csv"), Path(scratch, "watchfire.toml")
        table.to_csv(host, index=False)
        config.write_text(f"[[rule]]\n{rule}")
        return [watchfire("detect", host, "--config", config, "--format", name) for name in formats]


def mailed_rows(series: Series, deliveries: bytes) -> Rows:
    """The row during which each mail goes out. A resolve or a digest is none."""
    notices = (sent for sent in map(json.loads, deliveries.splitlines()) if sent.get("report"))
    return series.rows(sets.unix([it["time"] for it in notices if it["report"]["status"] != "resolved"]))


def row_scores(series: Series, points: bytes) -> NDArray[np.float64]:
    """Each row's highest score."""
    table = pd.read_csv(io.BytesIO(points), usecols=["timestamp", "score"]).groupby("timestamp").score.max()
    scores = np.zeros(len(series.label))
    np.fmax.at(scores, series.rows(sets.unix(table.index)), table.to_numpy())
    return scores


def judge(series: Series, rule: str, has_windows: bool) -> tuple[Counter[str], float]:
    """The counts and the ROC-AUC."""
    points, deliveries = detect(series.table, rule, "points", "deliveries")
    scores = row_scores(series, points)
    counts = count(series, np.flatnonzero(scores > 1), mailed_rows(series, deliveries), has_windows)
    return counts, auc(series.label[series.start :], scores[series.start :])


def z_score(series: Series) -> Counter[str]:
    """The counts of a rolling z-score."""
    values = series.table.drop(columns="timestamp")
    past = values.shift().rolling(Z_ROWS, min_periods=24)
    flags = np.flatnonzero(((values - past.mean()).abs() > Z_LIMIT * past.std()).any(axis=1))
    return count(series, flags, flags[:0], has_windows=False)


def main() -> None:
    """Prints a row for each set."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sets", default=",".join(sets.NAMES))
    parser.add_argument("--rule", default="", help="keys of a rule for all series")
    arguments, rows = parser.parse_args(), {}
    for name in arguments.sets.split(","):
        all_series = sets.load(arguments.folder, name)
        with ThreadPoolExecutor(2) as pool:
            results = list(pool.map(partial(judge, rule=arguments.rule, has_windows=name == "nab"), all_series))
        rows[name] = figures(pooled(it[0] for it in results))
        rows[name]["auc"] = float(np.nanmean([it[1] for it in results]))
        rows[name]["z-score's event"] = flag_figures(pooled(map(z_score, all_series)))["event"]
    show("Flags and mail", rows)


if __name__ == "__main__":
    main()
