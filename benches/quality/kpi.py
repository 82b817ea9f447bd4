"""The AIOps 2018 KPIs: tunes on a training half without labels, and scores a config on the test half."""

import io
import json
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measures import count_flags, flag_figures, stretches
from numpy.typing import NDArray
from score import watchfire

F1S = ["adjusted", "delay-7", "event"]

Json = dict[str, Any]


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

    def counts(self) -> Counter[str]:
        """With the config's own threshold."""
        return count_flags(self.label, self.detect().anomaly.to_numpy(bool))

    def best_adjusted(self, scores: NDArray[np.float64]) -> float:
        """The paper's measure: point-adjusted F1 at the threshold that the labels favour."""
        peaks = {scores[start:end].max() for start, end in stretches(self.label)}
        return max(flag_figures(count_flags(self.label, scores >= peak))["adjusted"] for peak in peaks)


def load(folder: Path, scratch: Path, is_wanted: Callable[[int], bool] = bool) -> list[Kpi]:
    """All of them, or those with a number of rows that is wanted."""
    index = pd.read_csv(folder / "INDEX.csv")
    index = index[index.rows.map(is_wanted)]
    return [Kpi(folder / f"{entry.series}.csv.gz", entry.test_first_ts, scratch) for entry in index.itertuples()]
