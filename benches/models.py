"""Model health under the defaults: false reports, days to a report, and the speed and memory of raw inferences.

cargo build --release && scripts/python benches/requirements.txt benches/models.py [reports] [raw] [speed] [siblings]
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

Event = dict[str, Any]
BINARY = Path(__file__).parent.parent / "target/release/watchfire"
DAY, DAYS, FEATURES = 86_400_000, 90, 100
START = int(pd.Timestamp("2025-01-06", tz="UTC").timestamp()) * 1000
# Each fault, and the first and last day on which it may begin.
FAULTS = [("shift", 28, 80), ("shift", 14, 27), ("shift", 8, 13), ("coverage", 14, 80), ("coverage", 5, 13)]


def write(events: Iterable[Event], path: Path) -> Path:
    """As JSON Lines."""
    with path.open("w") as file:
        file.writelines(json.dumps(event) + "\n" for event in events)
    return path


def reports(events: Iterable[Event], scratch: Path) -> list[Event]:
    """Every report event."""
    command = [str(BINARY), "detect", str(write(events, scratch / "events.jsonl")), "--format", "reports"]
    return [json.loads(line) for line in subprocess.run(command, capture_output=True, check=True).stdout.splitlines()]


def course(random: np.random.Generator, features: int) -> Any:
    """For each day and feature, in deviations: half of the features have a weekly pattern, and a third a trend."""
    day = np.arange(DAYS)[:, None] + random.integers(7)
    wave = np.where(
        random.random(features) < 0.5, np.sin(2 * np.pi * day / 7 + random.random(features) * 7), day % 7 >= 5
    )
    size = random.uniform(-6, 6, features) * (random.random(features) < 0.5)
    return size * wave + day * random.normal(0, 0.05, features) * (random.random(features) < 0.33)


def statistics(seed: int, features: int, fault: str = "", onset: int = DAYS) -> Iterator[Event]:
    """A model's daily mean and coverage of each feature, and its score's mean. A fault is in the feature f0."""
    random = np.random.default_rng(seed)
    means = 50 + course(random, features + 1) + random.normal(0, 1, (DAYS, features + 1))
    coverage = np.where(np.arange(features) % 3 == 2, 1, random.binomial(20_000, 0.98, (DAYS, features)) / 20_000)
    means[onset:, 0] += (fault == "shift") * random.choice([-8, 8])
    coverage[onset:, 0] -= (fault == "coverage") * 0.38
    for day in range(DAYS):
        stats = [{"feature": "score", "kind": "score", "statistic": "mean", "value": means[day, -1] / 400}]
        for name, values in [("mean", means), ("coverage", coverage)]:
            stats += [{"feature": f"f{at}", "statistic": name, "value": values[day, at]} for at in range(features)]
        yield {"product": str(seed), "model": "m", "timestamp": START + day * DAY, "traffic": 20_000, "stats": stats}


def inferences(seed: int, fault: str = "", onset: int = DAYS, requests: int = 300) -> Iterator[Event]:
    """The same from raw inferences, of normal, skewed, binary and categorical features."""
    random = np.random.default_rng(seed)
    deviation = requests**-0.5
    levels = course(random, FEATURES) * deviation
    levels[onset:, 0] += (fault == "shift") * 8 * deviation
    for day in range(DAYS):
        values = (random.normal(0, 1, (requests, FEATURES)) + levels[day]).round(3)
        columns = values.astype(object)
        columns[:, 1::4] = np.exp(values[:, 1::4]).round(3)
        columns[:, 2::8] = values[:, 2::8] > 1.5
        columns[:, 6::8] = np.array(["a", "b", "c"])[np.digitize(values[:, 6::8], [0, 1])]
        missing = np.where((np.arange(FEATURES) == 0) & (fault == "coverage") & (day >= onset), 0.4, 0.02)
        columns[random.random(values.shape) < missing] = None
        for at, own in enumerate(columns.tolist()):
            features = {f"f{feature}": value for feature, value in enumerate(own)}
            moment = START + day * DAY + at * DAY // requests
            yield {
                "product": str(seed),
                "model": "m",
                "timestamp": moment,
                "features": features,
                "score": random.random(),
            }


def in_time(found: list[Event], onsets: dict[int, int]) -> int:
    """How many of the faults were in a report by the end of their third day."""
    told = set()
    for report in found:
        onset = START + onsets[int(report["group"])] * DAY
        is_prompt = onset < pd.Timestamp(report["time"]).timestamp() * 1000 <= onset + 3 * DAY
        if is_prompt and any(anomaly["feature"] == "f0" for anomaly in report["anomalies"]):
            told.add(report["group"])
    return len(told)


def merged(models: Iterable[Iterator[Event]]) -> Iterator[Event]:
    """In order of time, since all have the same times."""
    return (event for events in zip(*models, strict=True) for event in events)


def healthy(found: list[Event], models: int) -> str:
    """How many models had how many reports."""
    counts = Counter(report["group"] for report in found if report["status"] == "firing")
    return ", ".join(
        f"{n} with {count}" for count, n in sorted(Counter(counts[str(at)] for at in range(models)).items())
    )


def from_statistics(scratch: Path) -> None:
    """On statistics that a team sends."""
    print(f"200 healthy models of {FEATURES} features, by their reports in {DAYS} days:")
    print(healthy(reports(merged(statistics(seed, FEATURES) for seed in range(200)), scratch), 200))
    for fault, first, last in FAULTS:
        onsets = {seed: first + seed % (last - first + 1) for seed in range(1000, 1500)}
        found = reports(merged(statistics(seed, 1, fault, onset) for seed, onset in onsets.items()), scratch)
        print(f"{fault} from day {first} to {last}: {in_time(found, onsets)} of {len(onsets)} reported within 3 days")


def from_inferences(scratch: Path) -> None:
    """On raw inferences."""
    print(f"10 healthy models of {FEATURES} features and 300 inferences a day, by their reports in {DAYS} days:")
    print(healthy(reports(merged(inferences(seed) for seed in range(10)), scratch), 10))
    for fault in ("shift", "coverage"):
        onsets = {seed: 20 + 3 * seed for seed in range(10, 20)}
        found = reports(merged(inferences(seed, fault, onset) for seed, onset in onsets.items()), scratch)
        print(f"{fault} from day 50 to 77: {in_time(found, onsets)} of {len(onsets)} reported within 3 days")


def timed(path: Path) -> tuple[float, int]:
    """The seconds that `detect` takes, and its peak resident size in KiB."""
    began, peak = time.perf_counter(), 0
    with subprocess.Popen([BINARY, "detect", path, "--format", "reports"], stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            marks = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
            peak = max([peak, *map(int, marks)])
            time.sleep(0.02)
    assert process.returncode == 0
    return time.perf_counter() - began, peak


def speed(scratch: Path) -> None:
    """Two models over 10 days, with 16 numbers of full precision, 2 whole numbers, 2 categories and a label an event."""
    random, path = np.random.default_rng(1), scratch / "speed.jsonl"
    print("events | events/s | Python's json.loads alone, events/s | ratio | peak MiB")
    for count in (200_000, 1_000_000, 2_000_000):
        with path.open("w") as file:
            for at in range(count):
                features: Event = {f"feature_{n}": x for n, x in enumerate(random.normal(1, 2, 16).tolist())}
                features |= {"age": 18 + at % 61, "visits": at % 7, "country": "DFP"[at % 3], "city": f"c{at % 200}"}
                event = {"product": "feed", "model": f"m{at % 2}", "timestamp": START + at * 10 * DAY // count}
                score = round(random.random(), 6)
                event |= {"request_id": f"r{at}", "features": features, "score": score}
                print(json.dumps(event | {"label": int(random.random() < score)}), file=file)
        os.sync()
        seconds, peak = min(timed(path) for _ in range(3))
        rate, began = count / seconds, time.perf_counter()
        with path.open() as file:
            parsed = sum(len(json.loads(line)) > 0 for line, _ in zip(file, range(200_000), strict=False))
        plain = parsed / (time.perf_counter() - began)
        print(f"{count} | {rate:.0f} | {plain:.0f} | {rate / plain:.1f} | {peak / 1024:.0f}")


def siblings(scratch: Path) -> None:
    """2,000 models of 10 features over 10 days, in products of ten and in one."""
    seconds = []
    for size in (10, 2000):
        random = np.random.default_rng(2)
        events = (
            {"product": str(model // size), "model": str(model), "timestamp": START + day * DAY + at}
            | {"features": {f"f{n}": x for n, x in enumerate([0, *random.integers(9, size=9).tolist()])}, "score": 0.5}
            for day, at, model in np.ndindex(10, 5, 2000)
        )
        seconds.append(timed(write(events, scratch / "siblings.jsonl"))[0])
    print(
        f"2,000 models in one product take {seconds[1] / seconds[0]:.2f} times the {seconds[0]:.1f} s of products of ten"
    )


if __name__ == "__main__":
    parts = {"reports": from_statistics, "raw": from_inferences, "speed": speed, "siblings": siblings}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as temporary:
            parts[part](Path(temporary))
