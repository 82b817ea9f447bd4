"""Fits the weights of `auto` to its mail and flags on labelled series. `sets.py` describes the FOLDER.

    scripts/python benches/requirements.txt benches/quality/fit.py FOLDER [--plain] [--leave-out odd] [--write]

Each round tries pairs of opposite changes to all weights, and finds the best move up the slope that their flags show.
Mail takes ten times as long to measure, so it only decides whether the move is kept. `smd` is never fitted to.
"""

import argparse
import json
import os
import re
import subprocess
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import sets
from measures import count, figures, pooled, show
from numpy.typing import NDArray
from sets import Series

ROOT = Path(__file__).parents[2]
SOURCE = ROOT / "crates/detectors/src/auto/weights.rs"
# What each set counts for in the fit.
SHARES = {"kpi": 1.0, "nab": 1.0, "hourly": 0.25, "skewed": 0.25, "bursty": 0.25}
# A trial changes each weight by this much, and a round moves one by one of these at most.
CHANGE, STRIDES = 0.06, [0.05, 0.12, 0.25, 0.5]
PAIRS = 10

Case = tuple[str, Series]
Weights = dict[str, float]


def plain(name: str) -> float:
    """A start that owes nothing to any labels: limits go by the usual peak and the tail alone."""
    return 0.5 if name.startswith(("least", "floor")) else 1.0 if name.endswith(("margin", "tail")) else 0.0


class Replay:
    """A process of `replay.rs`, which has its share of the series."""

    def __init__(self, program: str, cases: list[Case], scratch: Path) -> None:
        self.process = subprocess.Popen([program], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self.cases, self.scratch, self.shipped = cases, scratch, self.answer()

    def answer(self) -> dict[str, float]:
        """Its next line."""
        assert self.process.stdout
        return dict(json.loads(self.process.stdout.readline()))

    def count(self, weights: Weights, mail: bool, name: str, series: Series) -> Counter[str]:
        """For one series."""
        path = self.scratch / f"{id(series.table)}.csv"
        if not path.exists():
            series.table.to_csv(path, index=False)
        step = int(series.table.timestamp[:200].diff().median())
        request = {"weights": weights, "file": str(path), "step": step, "mail": mail}
        print(json.dumps(request), file=self.process.stdin, flush=True)
        rows = {kind: np.array(found, dtype=np.intp) for kind, found in self.answer().items()}
        return count(series, rows["flags"], rows["mails"], name == "nab")


def build() -> str:
    """The path of the program."""
    command = ["cargo", "bench", "--locked", "--features", "fit", "--bench", "replay", "--no-run"]
    printed = subprocess.check_output([*command, "--message-format", "json-render-diagnostics"], cwd=ROOT)
    built = [it for it in map(json.loads, printed.splitlines()) if it.get("executable")]
    return next(str(it["executable"]) for it in built if it["target"]["name"] == "replay")


def start(program: str, cases: list[Case], scratch: Path) -> list[Replay]:
    """A process for each core."""
    cores, cases = os.cpu_count() or 1, sorted(cases, key=lambda case: case[1].table.size)
    return [Replay(program, cases[core::cores], scratch) for core in range(cores)]


def measure(replays: list[Replay], weights: Weights, mail: bool = True) -> dict[str, dict[str, float]]:
    """The figures of each set."""
    with ThreadPoolExecutor() as pool:
        shares = pool.map(lambda it: [(case[0], it.count(weights, mail, *case)) for case in it.cases], replays)
        counted = [each for share in shares for each in share]
    names = [name for name in sets.NAMES if any(name == of for of, _ in counted)]
    return {name: figures(pooled(counts for of, counts in counted if of == name)) for name in names}


def merit(measured: dict[str, dict[str, float]]) -> float:
    """Half is the mail's F1, and half the set's own measure of flags."""
    flags = {name: it["nab"] / 50 if name == "nab" else it["delay-7"] + it["event"] for name, it in measured.items()}
    both = [measured[name]["mail"] / 2 + flags[name] / 4 for name in measured]
    return float(np.average(both, weights=[SHARES[name] for name in measured]))


def fit(replays: list[Replay], weights: Weights, rounds: int) -> Weights:
    """The best weights of any round."""

    def named(point: NDArray[np.float64]) -> Weights:
        return dict(zip(weights, point.round(2).tolist(), strict=True))

    def at(point: NDArray[np.float64], mail: bool = False) -> float:
        return merit(measure(replays, named(point), mail))

    random, point = np.random.default_rng(1), np.array(list(weights.values()))
    best = at(point, mail=True)
    for number in range(rounds):
        changes = CHANGE * random.choice([-1.0, 1.0], (PAIRS, len(point)))
        slope = np.linalg.lstsq(changes, [at(point + change) - at(point - change) for change in changes])[0]
        moved = max((point + stride * slope / max(np.abs(slope).max(), 1e-9) for stride in STRIDES), key=at)
        best, point = max([(best, point), (at(moved, mail=True), moved)], key=lambda it: it[0])
        print(f"round {number + 1}: {best:.4f} {json.dumps(named(point))}", flush=True)
    return named(point)


def main() -> None:
    """Fits, and prints the figures of the series that were fitted to and of the others."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--leave-out", choices=["odd", "even", "kpi", "nab"], help="every other series, or a set")
    parser.add_argument("--plain", action="store_true", help="start from plain weights, not the shipped ones")
    parser.add_argument("--rounds", type=int, default=8)
    parser.add_argument("--write", action="store_true", help=f"put the result into {SOURCE.name}")
    arguments, program = parser.parse_args(), build()
    fitted: list[Case] = []
    left_out: list[Case] = []
    for name in sets.NAMES:
        for series in sets.load(arguments.folder, name):
            groups = ["kpi" if name == "hourly" else name, "odd" if series.origin % 2 else "even"]
            if name not in SHARES or arguments.leave_out in groups:
                left_out.append((name, series))
            else:
                fitted.append((name, replace(series, start=sets.probation(len(series.label)))))
    with tempfile.TemporaryDirectory() as scratch:
        replays = start(program, fitted, Path(scratch))
        weights = {name: plain(name) if arguments.plain else value for name, value in replays[0].shipped.items()}
        weights = fit(replays, weights, arguments.rounds)
        show("Fitted to", measure(replays, weights))
        show("Left out", measure(start(program, left_out, Path(scratch)), weights))
    if arguments.write:
        written = re.sub(r"(\w+): -?[\d.]+,", lambda it: f"{it[1]}: {weights[it[1]]:.2f},", SOURCE.read_text())
        SOURCE.write_text(written)


if __name__ == "__main__":
    main()
