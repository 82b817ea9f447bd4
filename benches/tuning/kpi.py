"""The AIOps 2018 KPIs: tunes on a training half without labels, and scores a config on the test half."""

import io
import json
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

BINARY = Path(__file__).parents[2] / "target/release/watchfire"
# A prompt flag comes within this many rows of an incident's first. As many rows beside an incident are not false.
DELAY = 7
F1S = ["adjusted", "delay-7", "event"]

Json = dict[str, Any]


def watchfire(*arguments: object) -> bytes:
    """What the command prints."""
    ran = subprocess.run([str(BINARY), *map(str, arguments)], capture_output=True, check=False)
    if ran.returncode:
        raise RuntimeError(ran.stderr.decode())
    return ran.stdout


def show(title: str, rows: Json) -> None:
    """Prints a table."""
    print(f"\n{title}\n{pd.DataFrame(rows).T.round(3).to_string()}", flush=True)


def stretches(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The first row of each run, and the row after its last."""
    return np.flatnonzero(np.diff(np.r_[0, mask.astype(int), 0])).reshape(-1, 2)


@dataclass
class Counts:
    """What the measures are made of. They add up over series."""

    of: NDArray[np.float64]

    @staticmethod
    def take(label: NDArray[np.bool_], flags: NDArray[np.bool_]) -> "Counts":
        """For one series."""
        incidents, is_near = stretches(label), np.convolve(label, np.ones(2 * DELAY + 1), "same") > 0
        sizes = np.diff(incidents).ravel()
        found = np.array([flags[start:end].any() for start, end in incidents], dtype=bool)
        prompt = np.array([flags[start:end][: DELAY + 1].any() for start, end in incidents], dtype=bool)
        false_events = np.ceil(np.diff(stretches(flags & ~is_near)) / DELAY).sum()
        rows = [sizes[found].sum(), sizes[prompt].sum(), sizes.sum(), (flags & ~label).sum()]
        return Counts(np.array([*rows, found.sum(), len(sizes), false_events], dtype=float))

    @staticmethod
    def pooled(each: list["Counts"]) -> "Counts":
        """For several."""
        return Counts(np.sum([counts.of for counts in each], axis=0))

    def measures(self) -> dict[str, float]:
        """The three F1 scores, and the precision and recall of events."""
        ever, prompt, labelled, false_rows, found, incidents, false_events = self.of
        return {
            "adjusted": 2 * ever / max(ever + labelled + false_rows, 1),
            "delay-7": 2 * prompt / max(prompt + labelled + false_rows, 1),
            "event": 2 * found / max(found + incidents + false_events, 1),
            "precision": found / max(found + false_events, 1),
            "recall": found / max(incidents, 1),
        }


class Kpi:
    """One series, as two files without labels: its training half, and the whole."""

    def __init__(self, path: Path, test_first: int, scratch: Path) -> None:
        table = pd.read_csv(path)
        self.name, self.config = path.name[:8], scratch / f"{path.name[:8]}.toml"
        self.train, self.whole = scratch / f"{self.name}-train.csv", scratch / f"{self.name}.csv"
        is_test, label = table.timestamp >= test_first, table.pop("label")
        self.times, self.label = table.timestamp[is_test].to_numpy(), label[is_test].to_numpy(bool)
        table[~is_test].to_csv(self.train, index=False)
        table.to_csv(self.whole, index=False)

    def tune(self, *flags: object) -> Json:
        """Writes the config, and gives the outcome with the time that the command took."""
        self.config.unlink(missing_ok=True)
        began = time.monotonic()
        outcome = json.loads(watchfire("tune", self.train, "--write", self.config, "--format", "json", *flags))
        return {**outcome, "seconds": time.monotonic() - began}

    def use(self, setup: Json) -> None:
        """Writes a config with that detector."""
        text = f"[[rule]]\ndetector = {json.dumps(setup['detector'])}\n"
        if tuning := setup.get("tuning"):
            pairs = ", ".join(f"{name} = {json.dumps(value)}" for name, value in tuning["settings"].items())
            text += f"threshold = {tuning['threshold']}\nsettings = {{ {pairs} }}\n"
        self.config.write_text(text)

    def detect(self) -> pd.DataFrame:
        """The score and the flag of each test row, under the config."""
        points = pd.read_csv(io.BytesIO(watchfire("detect", self.whole, "--config", self.config, "--format", "points")))
        points.index = pd.to_datetime(points.timestamp).dt.as_unit("s").astype("int64")
        return points[["score", "anomaly"]].reindex(self.times).fillna(0)

    def counts(self) -> Counts:
        """With the config's own threshold."""
        return Counts.take(self.label, self.detect().anomaly.to_numpy(bool))

    def best_adjusted(self, scores: NDArray[np.float64]) -> float:
        """The paper's measure: point-adjusted F1 at the threshold that the labels favour."""
        peaks = {scores[start:end].max() for start, end in stretches(self.label)}
        return max(Counts.take(self.label, scores >= peak).measures()["adjusted"] for peak in peaks)


def load(folder: Path, scratch: Path, is_wanted: Callable[[int], bool] = bool) -> list[Kpi]:
    """All of them, or those with a number of rows that is wanted."""
    index = pd.read_csv(folder / "INDEX.csv")
    index = index[index.rows.map(is_wanted)]
    return [Kpi(folder / f"{entry.series}.csv.gz", entry.test_first_ts, scratch) for entry in index.itertuples()]
