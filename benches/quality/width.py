"""False mail and found faults for generated hosts of 1, 40 and 500 series.

    scripts/python benches/requirements.txt benches/quality/width.py [--seeds 11,12,13]

Each host runs for two weeks at one-minute steps, once healthy and once with faults. The second week counts.
"""

import argparse
from collections import Counter

import numpy as np
import pandas as pd
from measures import Rows, count_mails
from numpy.typing import NDArray
from score import detect, mailed_rows
from sets import NEW_YEAR, Series

DAY = 1440
STEPS, LEARNED, FAULT_STEPS = 14 * DAY, 7 * DAY, 20
FAULTS = ["severe in latency", "severe in a metric with no role", "mild in half of the series"]
Values = NDArray[np.float64]


def metric(kind: int, random: np.random.Generator) -> tuple[Values, float]:
    """A healthy series of one of six kinds, and the size of its noise."""
    wave = 1 + 0.4 * np.sin(2 * np.pi * np.arange(STEPS) / DAY + random.normal(0, 0.3))
    if kind == 0:
        return 100 * wave + random.normal(0, 3, STEPS), 3
    if kind == 1:
        return 100 * wave + 2 * random.standard_t(3, STEPS), 3.5
    if kind == 2:
        return 20 * random.lognormal(0, 0.4, STEPS), 9
    if kind == 3:
        return random.poisson(random.choice([0.002, 0.05, 2]), STEPS).astype(np.float64), 0
    if kind == 4:
        return 100 + 5 * pd.Series(random.normal(0, 5, STEPS)).ewm(alpha=0.02).mean().to_numpy(), 2.5
    bursty = 50 + random.normal(0, 1, STEPS)
    for start in random.integers(0, STEPS, random.poisson(14 * random.choice([0.1, 0.5, 3]))):
        bursty[start : start + random.geometric(0.4)] += 10 * random.lognormal(0, 0.7)
    return bursty, 1


def mails(values: Values) -> Rows:
    """The rows that get a mail. The first series is a latency, and the others' names say nothing."""
    names = ["latency", *(f"m{place}" for place in range(1, values.shape[1]))]
    table = pd.DataFrame(values.round(2), columns=names)
    table.insert(0, "timestamp", NEW_YEAR + 60 * np.arange(STEPS))
    return mailed_rows(Series(table, np.zeros(STEPS, dtype=bool), LEARNED, 0), *detect(table, "", "deliveries"))


def trial(width: int, seed: int) -> Counter[str]:
    """A host's false mails, and how many faults of each kind it had and were mailed."""
    random = np.random.default_rng([width, seed])
    series = [metric(place % 6, random) for place in range(width)]
    values, noise = np.column_stack([it[0] for it in series]), np.array([it[1] for it in series])
    counts = Counter(false=int((mails(values) >= LEARNED).sum()))
    starts = [LEARNED + 200 + 1700 * number for number in range(6 if width > 1 else 2)]
    kinds = [number % 3 if width > 1 else 0 for number in range(len(starts))]
    for start, kind in zip(starts, kinds, strict=True):
        during = values[start : start + FAULT_STEPS]
        if kind == 2:
            during += 3 * noise * (random.random(width) < 0.5)
        else:
            during[:, 6 * kind] *= 3
    rows = mails(values)
    for start, kind in zip(starts, kinds, strict=True):
        found = count_mails(rows, [(start, start + FAULT_STEPS)])["mailed"]
        counts.update({f"all {kind}": 1, f"found {kind}": found})
    return counts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", default="11,12,13")
    seeds = [int(seed) for seed in parser.parse_args().seeds.split(",")]
    print(" | ".join(["series", "false mails a week", *FAULTS]))
    for width in (1, 40, 500):
        total = sum((trial(width, seed) for seed in seeds), Counter[str]())
        found = [f"{total[f'found {kind}']} of {total[f'all {kind}']}" for kind in range(len(FAULTS))]
        print(" | ".join([str(width), f"{total['false'] / len(seeds):.1f}", *found]), flush=True)
