"""Scores the mail that Watchfire sends for the simulated streaming site with no config.

    scripts/python benches/requirements.txt benches/kubernetes/score.py [--seeds 1,2,3] [--step 180] [--verbose]

Each seed runs with and without faults, and only the second week counts. The result is one line of JSON:

    healthy_mails   mails in the run without faults, mean per week
    found           the share of faults that a mail tells of
    minutes         the median delay of the first such mail, leaving out the leak and the disk
    mails_a_fault   the mean number of mails that tell of a found fault
    false_mails     mails in the run with faults that are in no fault's time and services, mean per week
    resolved_early  found faults whose reports had all resolved over 30 minutes before the end, mean per week
    surge_mails     those of the healthy mails that came in the premiere or the 30 minutes after it
    missed          the faults that were missed with any seed
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from statistics import fmean, median
from typing import Any

from faults import DAY, END, HOUR, PREMIERE, WEEK, Fault
from streaming import EPOCH_SECONDS, simulate, step_seconds

BINARY = Path(__file__).resolve().parents[2] / "target/release/watchfire"
EARLY_MINUTES = 10
GRACE_MINUTES = 30


def minutes(text: str) -> float:
    """Minutes from the start of day 1, from RFC 3339."""
    return (datetime.fromisoformat(text).timestamp() - EPOCH_SECONDS) / 60


@dataclass(frozen=True)
class Delivery:
    """A report and when it was sent. It is a mail unless it says that the report is resolved."""

    time: float
    report: dict[str, Any]

    @property
    def resolved(self) -> bool:
        return bool(self.report["status"] == "resolved")

    def within(self, fault: Fault) -> bool:
        """Whether it is in the fault's time and services."""
        return fault.start <= self.time <= fault.end + GRACE_MINUTES and self.report["group"] in fault.services

    def tells_of(self, fault: Fault) -> bool:
        return self.within(fault) and any(shows(anomaly, fault) for anomaly in self.report["anomalies"])


def shows(anomaly: dict[str, Any], fault: Fault) -> bool:
    """Whether an anomaly is a symptom of the fault."""
    if not fault.slow and minutes(anomaly["start"]) < fault.start - EARLY_MINUTES:
        return False
    if fault.effect == "absent":
        return anomaly["metric"] in ("*", "entities") or anomaly["entity"] in fault.hosts
    return any(stem in anomaly["metric"] for stem in fault.stems)


def resolved_early(fault: Fault, telling: list[Delivery], deliveries: list[Delivery]) -> bool:
    """Whether every mail that tells of the fault was followed by its resolution well before the fault ended."""
    closed = {d.report["id"]: d.time for d in deliveries if d.resolved and d.time < fault.end - GRACE_MINUTES}
    return all(closed.get(mail.report["id"], -1) >= mail.time for mail in telling)


def detect(binary: Path, events: list[str]) -> list[Delivery]:
    """What Watchfire delivers in the second week, in order of time and without digests."""
    with tempfile.TemporaryDirectory() as temporary:
        file = Path(temporary, "events.jsonl")
        file.write_text("".join(events))
        command = [str(binary.resolve()), "detect", str(file), "--format", "deliveries"]
        lines = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()
    deliveries = [
        Delivery(minutes(line["time"]), line["report"]) for line in map(json.loads, lines) if line.get("report")
    ]
    return sorted((d for d in deliveries if WEEK <= d.time < END), key=lambda d: d.time)


def show(title: str, mails: list[Delivery], faults: list[Fault]) -> None:
    """Lists the mails on standard error, each with the fault that it tells of."""
    print(title, file=sys.stderr)
    for mail in mails:
        told = ", ".join(fault.name for fault in faults if mail.tells_of(fault))
        near = ", ".join(f"only during {fault.name}" for fault in faults if mail.within(fault))
        day, minute = divmod(int(mail.time), DAY)
        when = f"day {day + 1:2} {minute // HOUR:02}:{minute % HOUR:02}"
        print(f"  {when} {mail.report['group']}: {mail.report['summary']} [{told or near or 'false'}]", file=sys.stderr)


def mean(values: Sequence[float]) -> float | None:
    """The rounded mean, if there is one."""
    return round(fmean(values), 2) if values else None


def score(binary: Path, seeds: list[int], step: int, verbose: bool) -> dict[str, object]:
    """The figures over all seeds."""
    healthy, surge, false, counts, delays, missed, early = [], [], [], [], [], [], 0
    for seed in seeds:
        calm = [d for d in detect(binary, simulate(seed, step, healthy=True)[0]) if not d.resolved]
        healthy.append(len(calm))
        surge.append(sum(PREMIERE[0] <= mail.time <= PREMIERE[1] + GRACE_MINUTES for mail in calm))
        events, faults = simulate(seed, step)
        deliveries = detect(binary, events)
        mails = [d for d in deliveries if not d.resolved]
        false.append(sum(not any(map(mail.within, faults)) for mail in mails))
        for fault in faults:
            telling = [mail for mail in mails if mail.tells_of(fault)]
            if not telling:
                missed.append(fault.name)
                continue
            counts.append(len(telling))
            early += resolved_early(fault, telling, deliveries)
            if not fault.slow:
                delays.append(telling[0].time - fault.start)
        if verbose:
            show(f"seed {seed}, healthy", calm, [])
            show(f"seed {seed}, with faults", mails, faults)
    return {
        "healthy_mails": mean(healthy),
        "found": round(len(counts) / (len(counts) + len(missed)), 3),
        "minutes": round(median(delays), 1) if delays else None,
        "mails_a_fault": mean(counts),
        "false_mails": mean(false),
        "resolved_early": round(early / len(seeds), 2),
        "surge_mails": mean(surge),
        "missed": sorted(set(missed)),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=lambda text: [int(seed) for seed in text.split(",")], default=[1, 2, 3])
    parser.add_argument("--step", type=step_seconds, default=180, help="seconds between scrapes")
    parser.add_argument("--binary", type=Path, default=BINARY)
    parser.add_argument("--verbose", action="store_true", help="list the mails on standard error")
    arguments = parser.parse_args()
    if not arguments.binary.is_file():
        parser.error(f"{arguments.binary} does not exist: build it with `cargo build --release`, or give --binary")
    print(json.dumps(score(arguments.binary, arguments.seeds, arguments.step, arguments.verbose)))
