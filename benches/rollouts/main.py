"""Rollout verdicts: the default on simulated faults, the thesis's tables 6.7 and 6.8, and speed beside statsmodels.

    cargo build --release
    scripts/python benches/alertiger/requirements.txt benches/rollouts/main.py DATA [PART]...

The parts are verdicts, table, winters, smd and speed. DATA has the folders kpi and smd, each with SERIES.csv.gz
files and an INDEX.csv.
"""

import io
import json
import subprocess
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scenarios import FAULTS, rollout, traffic
from scipy.stats import rankdata
from statsmodels.tsa.holtwinters import ExponentialSmoothing
from statsmodels.tsa.statespace.sarimax import SARIMAX

BINARY = Path(__file__).parents[2] / "target/release/watchfire"
AUTOENCODERS = ["lstm-ae", "lstm-vae", "conv-ae", "conv-vae"]
MONITORS = ["auto", "holt-winters", "arima", "prophet", "lstm", *AUTOENCODERS, "chow", "ensemble"]
FIRST_SEED = 100_000
# The metrics are scaled to 0 to 1 already, and they drift over the 16 days. The threshold's window is the thesis's.
SMD_SETTINGS = "--set scaling=none --set adapt=480 --set smoothing=8 --set threshold_window=2400"


def check(table: pd.DataFrame, change: int, flags: str) -> tuple[str, float]:
    """What `watchfire rollout check` prints, and the seconds that it takes."""
    command, text = (
        [str(BINARY), "rollout", "check", "-", "--change-at", str(change), *flags.split()],
        table.to_csv(index=False),
    )
    began = time.perf_counter()
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
    assert done.returncode in (0, 1, 3), done.stderr
    return done.stdout, time.perf_counter() - began


def each(work: Callable[[Any], Any], cases: Iterable[Any]) -> list[Any]:
    """On two cores."""
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(work, cases))


def verdicts(data: Path) -> None:
    """The default on all four metrics, with 1 to 7 days of history at steps of 1 and 5 minutes."""
    series = traffic(data / "kpi")

    def one(fault: str, factor: float, seed: int) -> tuple[str, float]:
        case = rollout(series, seed, fault, factor, [1, 5][seed % 2], [1, 3, 7][seed % 3])
        printed, seconds = check(case.table, case.change, "--context requests --format json")
        verdict = json.loads(printed)
        own = [finding for finding in verdict["findings"] if finding["targets"] == [FAULTS.get(fault)]]
        return (own or [verdict])[0]["verdict"], seconds

    print(f"traffic from {len(series)} KPIs\nfault | traffic | unhealthy | inconclusive | healthy | most seconds")
    cases = [(fault, 1.0) for fault in FAULTS] + [("none", factor) for factor in (1.0, 1.0, 0.3, 0.6, 1.5, 2.2)]
    for number, (fault, factor) in enumerate(cases):
        results = each(partial(one, fault, factor), range(FIRST_SEED + 60 * number, FIRST_SEED + 60 * number + 60))
        counts = Counter(verdict for verdict, _ in results)
        figures = [counts[name] for name in ("unhealthy", "inconclusive", "healthy")]
        print(fault, factor, *figures, f"{max(seconds for _, seconds in results):.2f}", sep=" | ", flush=True)


def runs(flags: Any) -> list[slice]:
    """Of true values."""
    return [slice(*edges) for edges in np.flatnonzero(np.diff(np.r_[0, flags, 0])).reshape(-1, 2)]


def measures(results: list[tuple[Any, Any]], step: int) -> str:
    """From each case's labels and points: AUC, minutes to alert, and precision, recall and F0.5 by point and sequence."""
    areas, waits, counts = [], [], np.zeros((2, 3))
    for labels, points in results:
        flags, positives = points.anomaly.to_numpy(bool), labels.sum()
        if not labels.all():
            ranks = rankdata(points.score.fillna(0))[labels]
            areas.append((ranks.sum() - positives * (positives + 1) / 2) / positives / (len(labels) - positives))
        found = [run for run in runs(labels) if flags[run].any()]
        waits += [step * flags[run].argmax() for run in found]
        false = sum(not labels[run].any() for run in runs(flags))
        counts += [[(flags & labels).sum(), (flags & ~labels).sum(), positives], [len(found), false, len(runs(labels))]]
    cells = [f"{np.mean(areas):.3f}" if areas else "", f"{np.mean(waits):.0f}" if waits else ""]
    for hits, false, labelled in counts:
        figures = [hits / max(hits + false, 1), hits / labelled, 1.25 * hits / (hits + false + 0.25 * labelled)]
        cells += [f"{figure:.2f}" for figure in figures]
    return " | ".join(cells)


def points(table: pd.DataFrame, change: int, flags: str) -> pd.DataFrame:
    """A row for each step after the change."""
    rows = pd.read_csv(io.StringIO(check(table, change, f"{flags} --format points")[0]))
    return rows[rows.series == rows.series[0]]


def table(data: Path) -> None:
    """Table 6.7, on four rollouts for each fault with a week of history at five-minute steps."""
    series = traffic(data / "kpi")
    print("fault | monitor | AUC | minutes to alert | by point: p | r | F0.5 | by sequence: p | r | F0.5")
    for fault, target in FAULTS.items():
        cases = [rollout(series, FIRST_SEED - seed, fault, 1, 5, 7) for seed in range(1, 5)]
        for monitor in MONITORS:
            flags = f"--target {target} --context requests --monitor {monitor}"
            found = each(lambda pair: points(pair[0].table, pair[0].change, pair[1]), [(case, flags) for case in cases])
            results = list(zip([case.labels for case in cases], found, strict=True))
            print(fault, monitor, measures(results, 5), sep=" | ", flush=True)


def winters(data: Path) -> None:
    """The table's holt-winters again, with each KPI's mean day over two weeks as the traffic of every day."""
    days = [values.to_numpy()[: 14 * 1440].reshape(14, 1440).mean(axis=0) for values in traffic(data / "kpi")]
    series = [pd.Series(np.tile(day, 30), index=1_500_000_000 + 60 * np.arange(30 * 1440)) for day in days]
    print("fault | AUC | minutes to alert | by point: p | r | F0.5 | by sequence: p | r | F0.5")
    for fault in ("clipping", "regression"):
        cases = [rollout(series, FIRST_SEED - seed, fault, 1, 5, 7) for seed in range(1, 5)]
        flags = f"--target {FAULTS[fault]} --no-context --monitor holt-winters"
        print(fault, measures([(it.labels, points(it.table, it.change, flags)) for it in cases], 5), sep=" | ")


def smd(data: Path) -> None:
    """Table 6.8: each autoencoder learns from a machine's first half, and judges the second."""

    def one(monitor: str, entry: Any) -> tuple[Any, Any]:
        machine = pd.read_csv(data / "smd" / f"{entry.series}.csv.gz")
        labels = machine.pop("label").to_numpy(bool)[machine.timestamp >= entry.test_first_ts]
        return labels, points(machine, entry.test_first_ts, f"--monitor {monitor} --no-context {SMD_SETTINGS}")

    print("monitor | AUC | minutes to alert | by point: p | r | F0.5 | by sequence: p | r | F0.5")
    for monitor in AUTOENCODERS:
        results = each(partial(one, monitor), pd.read_csv(data / "smd/INDEX.csv").itertuples())
        print(monitor, measures(results, 1), sep=" | ", flush=True)


def speed(data: Path) -> None:
    """Two weeks at five-minute steps. Watchfire's time is its whole process; statsmodels' is the fit alone."""
    case = rollout(traffic(data / "kpi"), FIRST_SEED, "none", 1, 5, 14)
    before = case.table[case.table.timestamp < case.change]
    angles = [2 * np.pi * k * before.timestamp / period for period in (86_400, 604_800) for k in range(1, 6)]
    regressors = np.column_stack([before.requests / 4000, *np.sin(angles), *np.cos(angles), np.ones(len(before))])
    cpu = before.cpu.to_numpy()
    smoothing = partial(ExponentialSmoothing, cpu, "add", True, "add", seasonal_periods=288)
    damped = "holt-winters --set trend=damped --set season=additive --set period=288"
    pairs: dict[str, tuple[str, Callable[[], Any]]] = {
        "Holt-Winters, statsmodels' default": (damped, lambda: smoothing().fit()),
        "Holt-Winters, first states not fitted": (damped, lambda: smoothing(initialization_method="heuristic").fit()),
        "ARIMA(3, 0, 2)": ("arima --set order=[3,0,2]", lambda: SARIMAX(cpu, regressors, (3, 0, 2)).fit(disp=False)),
    }
    warnings.simplefilter("ignore")
    print("model | Watchfire, seconds | statsmodels | ratio")
    for name, (monitor, fit) in pairs.items():
        flags, columns = f"--target cpu --context requests --monitor {monitor}", ["timestamp", "cpu", "requests"]
        ours, began = min(check(case.table[columns], case.change, flags)[1] for _ in range(3)), time.perf_counter()
        fit()
        theirs = time.perf_counter() - began
        print(f"{name} | {ours:.3f} | {theirs:.2f} | {theirs / ours:.0f}", flush=True)


if __name__ == "__main__":
    parts = {"verdicts": verdicts, "table": table, "winters": winters, "smd": smd, "speed": speed}
    for part in sys.argv[2:] or parts:
        parts[part](Path(sys.argv[1]))
