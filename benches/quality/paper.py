"""AutoKAD's comparisons, and how well each objective ranks the trials that they make."""

import random
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from kpi import F1S, Json, Kpi, load
from measures import count_flags, flag_figures, pooled, show

# Those at five-minute steps.
MOST_ROWS = 25_000
BUDGET = "15s"
THEIRS = ["--detector", "holt-winters,lstm,donut"]
SEARCHES = {
    "paper's candidates: random, MSE-NF": [*THEIRS, "--search", "random", "--objective", "mse-nf"],
    "paper's candidates: EI, MSE": [*THEIRS, "--search", "ei", "--objective", "mse"],
    "paper's candidates: SW-EI, MSE-NF": [*THEIRS, "--objective", "mse-nf"],
    "random, faults": ["--search", "random"],
    "SW-EI, faults": [],
    "SW-EI, faults, precision": ["--prefer", "precision"],
    "SW-EI, faults, recall": ["--prefer", "recall"],
}


def judge(kpi: Kpi) -> tuple[Counter[str], float]:
    """The config at its own threshold, and at the best one."""
    points = kpi.detect()
    return count_flags(kpi.label, points.anomaly.to_numpy(bool)), kpi.best_adjusted(points.score.to_numpy())


def ranks(kpi: Kpi, trials: list[Json], most: int) -> pd.DataFrame:
    """Spearman's correlation of each objective with each true measure, over at most that many trials of a detector."""
    distinct = {str(trial["setup"]): trial for trial in trials if trial["measures"]}
    rows = []
    for detector in sorted({trial["setup"]["detector"] for trial in distinct.values()}):
        own = [trial for trial in distinct.values() if trial["setup"]["detector"] == detector]
        for trial in random.Random(1).sample(own, min(most, len(own))):
            kpi.use(trial["setup"])
            (counts, best), found = judge(kpi), trial["measures"]
            objectives = {"faults": found["f_score"], "MSE-NF": -found["mse"] - found["nf"], "MSE": -found["mse"]}
            rows.append({**objectives, **flag_figures(counts), "best threshold": best})
    return pd.DataFrame(rows).corr("spearman").loc[["faults", "MSE-NF", "MSE"], [*F1S, "best threshold"]]


def objectives(folder: Path, scratch: Path) -> None:
    """On the long series: what a short search of the quick detectors gives under each objective, and the ranks."""
    each: dict[str, list[Counter[str]]] = {"faults": [], "mse-nf": []}
    correlations = []
    for kpi in load(folder, scratch, lambda rows: rows > MOST_ROWS):
        trials: list[Json] = []
        for name, counts in each.items():
            trials += kpi.tune("--detector", "auto,mmd,holt-winters,arima", "--trials", 8, "--objective", name)[
                "trials"
            ]
            counts.append(kpi.counts())
        correlations.append(ranks(kpi, trials, 2))
    show(f"The {len(correlations)} long series", {name: flag_figures(pooled(own)) for name, own in each.items()})
    show("Mean rank correlation", pd.concat(correlations).groupby(level=0).mean().T.to_dict())


def compare(folder: Path, scratch: Path) -> None:
    """Prints both tables."""
    each: dict[str, list[tuple[Counter[str], float]]] = {}
    correlations = []
    for kpi in load(folder, scratch, lambda rows: rows <= MOST_ROWS):
        trials: list[Json] = []
        for detector in ("auto", "donut"):
            kpi.use({"detector": detector})
            each.setdefault(f"untuned {detector}", []).append(judge(kpi))
        for name, flags in SEARCHES.items():
            outcome = kpi.tune("--budget", BUDGET, *flags)
            each.setdefault(name, []).append(judge(kpi))
            trials += [] if "--prefer" in flags else outcome["trials"]
        correlations.append(ranks(kpi, trials, 4))
    table = {
        name: {**flag_figures(pooled([one[0] for one in own])), "best threshold": np.mean([one[1] for one in own])}
        for name, own in each.items()
    }
    show(f"The {len(correlations)} short series", table)
    show("Mean rank correlation", pd.concat(correlations).groupby(level=0).mean().T.to_dict())
