"""Labelled series: the public sets, hourly ones made of the KPIs, and generated ones.

A folder of sets has `kpi` and `smd`, each with SERIES.csv.gz files (timestamp, metrics, label) and an INDEX.csv
(series, test_first_ts). It also has `nab`, with that benchmark's own `data` and `labels`.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

NAMES = ["kpi", "smd", "nab", "hourly", "skewed", "bursty"]
HOUR, MONTH_HOURS = 3600, 720
NEW_YEAR = 1_767_225_600


@dataclass
class Series:
    """One file's worth. The table has Unix seconds and then the metrics."""

    table: pd.DataFrame
    label: NDArray[np.bool_]
    # The first row that is scored.
    start: int
    # Series with the same number come from the same recording, and are left out together.
    origin: int

    def rows(self, seconds: object) -> NDArray[np.intp]:
        """The row during which each of those times lies."""
        times = np.maximum.accumulate(self.table.timestamp.to_numpy())
        return np.asarray(np.searchsorted(times, np.asarray(seconds), side="right") - 1)


def probation(rows: int) -> int:
    """The rows that NAB leaves to a detector for learning."""
    return min(rows * 15 // 100, 750)


def unix(times: object) -> NDArray[np.int64]:
    """Seconds, from dates and times."""
    return np.asarray(pd.to_datetime(times, utc=True, format="ISO8601").astype("datetime64[s, UTC]").astype("int64"))


def halves(folder: Path) -> list[Series]:
    """Series that are scored on their test half."""
    found = []
    for number, entry in enumerate(pd.read_csv(folder / "INDEX.csv").itertuples()):
        table = pd.read_csv(folder / f"{entry.series}.csv.gz")
        label = table.pop("label").to_numpy() > 0
        found.append(Series(table, label, int(table.timestamp.searchsorted(entry.test_first_ts)), number))
    return found


def nab(folder: Path) -> list[Series]:
    """A row is labelled if it lies in a window."""
    found = []
    windows = json.loads((folder / "labels/combined_windows.json").read_text())
    for number, name in enumerate(sorted(windows)):
        table = pd.read_csv(folder / "data" / name)
        table["timestamp"] = unix(table.timestamp)
        label = np.zeros(len(table), dtype=bool)
        for window in windows[name]:
            label |= table.timestamp.between(*unix(window)).to_numpy()
        found.append(Series(table, label, probation(len(table)), number))
    return found


def hourly(series: Series) -> list[Series]:
    """Each whole month of a series' hourly means. An hour is labelled if a sixth of it is."""
    hours = series.table.assign(label=series.label).groupby(series.table.timestamp // HOUR * HOUR).mean()
    hours = hours.drop(columns="timestamp").reset_index()
    months = [hours[end - MONTH_HOURS : end] for end in range(MONTH_HOURS, len(hours) + 1, MONTH_HOURS)]
    start = probation(MONTH_HOURS)
    return [Series(it.drop(columns="label"), it.label.to_numpy() >= 1 / 6, start, series.origin) for it in months]


def generated(values: NDArray[np.float64], label: NDArray[np.bool_], step: int, seed: int) -> Series:
    """With a name that says nothing."""
    table = pd.DataFrame({"timestamp": NEW_YEAR + step * np.arange(len(values)), "value": values.round(4)})
    return Series(table, label, probation(len(values)), seed)


def skewed(seed: int) -> Series:
    """A month of an hourly log-normal rate, with two to seven incidents of up to nine hours. A third are of counts."""
    random = np.random.default_rng([1, seed])
    sigma, memory, noise = random.uniform(0.15, 0.7), random.uniform(0, 0.7), random.normal(size=MONTH_HOURS)
    for hour in range(1, MONTH_HOURS):
        noise[hour] = memory * noise[hour - 1] + np.sqrt(1 - memory**2) * noise[hour]
    label = np.zeros(MONTH_HOURS, dtype=bool)
    for start in random.choice(np.arange(40, MONTH_HOURS - 20, 30), random.integers(2, 8), replace=False):
        during = slice(start, start + random.integers(1, 10))
        noise[during] = noise[during] / 2 + random.uniform(2.5, 4.5) + random.uniform(0.2, 1) / sigma
        label[during] = True
    rate = (1 + random.uniform(0, 0.6) * np.sin(np.arange(MONTH_HOURS) * np.pi / 12)) * np.exp(sigma * noise)
    events = random.uniform(1, 20)
    return generated(random.poisson(rate * events) / events if seed % 3 == 0 else rate, label, HOUR, seed)


def bursty(seed: int) -> Series:
    """Two weeks of a rate by the minute, with 3 to 45 harmless bursts a day and five incidents of up to an hour."""
    random, rows = np.random.default_rng([2, seed]), 20_160
    load, label = np.ones(rows), np.zeros(rows, dtype=bool)
    for start in np.flatnonzero(random.random(rows) < 10 ** random.uniform(-2.7, -1.5)):
        load[start : start + random.geometric(0.4)] += random.lognormal(1, 0.7)
    for start in random.choice(np.arange(1000, rows - 200, 500), 5, replace=False):
        length = random.integers(8, 60)
        load[start : start + length] += np.exp(random.uniform(2, 4)) * random.uniform(0.7, 1.3, length)
        label[start : start + length] = True
    day = 1 + random.uniform(0, 0.6) * np.sin(np.arange(rows) * np.pi / 720)
    return generated(day * load * random.lognormal(0, 0.15, rows), label, 60, seed)


def load(folder: Path, name: str) -> list[Series]:
    """The set with that name."""
    match name:
        case "nab":
            return nab(folder / name)
        case "hourly":
            return [month for series in halves(folder / "kpi") for month in hourly(series)]
        case "skewed":
            return [skewed(seed) for seed in range(150)]
        case "bursty":
            return [bursty(seed) for seed in range(20)]
        case _:
            return halves(folder / name)
