"""Measures `watchfire tune`. The parts are those of docs/reference/benchmarks.md, and the default is all of them."""

import argparse
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import paper
import similar
from kpi import F1S, load
from measures import flag_figures, pooled, show

# A series is worse if a measure has dropped by more than this.
WORSE = 0.05


def targets(folder: Path, scratch: Path, budget: str) -> None:
    """The first recommendation, beside `auto` untuned, and with its settings' defaults."""
    each: dict[str, list[Counter[str]]] = {"untuned": [], "no search": [], "tuned": []}
    seconds = []
    for kpi in load(folder, scratch):
        for name, tuning in [("untuned", None), ("no search", {"threshold": 1, "settings": {}})]:
            kpi.use({"detector": "auto", "tuning": tuning})
            each[name].append(kpi.counts())
        outcome = kpi.tune("--budget", budget)
        each["tuned"].append(kpi.counts())
        seconds.append(outcome["seconds"])
        before, after = (flag_figures(each[name][-1]) for name in ("untuned", "tuned"))
        moves = " ".join(f"{before[name]:.2f}>{after[name]:.2f}" for name in F1S)
        first = outcome["recommendations"][0]["setup"]
        print(f"{kpi.name} {seconds[-1]:.1f}s {len(outcome['trials'])} trials {moves} {first}", flush=True)
    show("All series", {name: flag_figures(pooled(counts)) for name, counts in each.items()})
    untuned, tuned = (pd.DataFrame([flag_figures(counts) for counts in each[name]]) for name in ("untuned", "tuned"))
    gain = (tuned - untuned)[F1S]
    show(f"Series that differ by over {WORSE}", {"worse": (gain < -WORSE).sum(), "better": (gain > WORSE).sum()})
    print(f"The longest search took {max(seconds):.1f}s")


def warm(folder: Path, scratch: Path) -> None:
    """Every other series is searched, and the rest start from that knowledge or from none. Then the two swap."""
    kpis, taught, copy = load(folder, scratch), scratch / "taught", scratch / "copy"
    flags = ["--detector", "auto", "--always-search", "--trials"]
    rows = []
    for half in (0, 1):
        taught.unlink(missing_ok=True)
        for kpi in kpis[half::2]:
            kpi.tune("--knowledge", taught, *flags, 25)
        for kpi, trials in [(kpi, trials) for kpi in kpis[1 - half :: 2] for trials in (1, 9)]:
            shutil.copy(taught, copy)
            for start, more in [("warm", ["--knowledge", str(copy)]), ("cold", [])]:
                outcome = kpi.tune(*more, *flags, trials)
                if outcome["start"] != start:
                    break
                scores = [trial["measures"]["f_score"] for trial in outcome["trials"] if trial["measures"]]
                best = max(scores, default=outcome["current"]["measures"]["f_score"])
                rows.append({"search": f"{start}, {trials}", "on faults": best, **flag_figures(kpi.counts())})
    means = pd.DataFrame(rows).groupby("search").mean()
    show(f"Means of the {len(rows) // 4} series that found a similar one", means.T.to_dict())


def main() -> None:
    """Runs the parts that are named."""
    parts: dict[str, Callable[[Path, Path], None]] = {"paper": paper.compare, "warm": warm}
    parts["targets"] = lambda folder, scratch: targets(folder, scratch, arguments.budget)
    parts["objectives"] = paper.objectives
    parts["similar"] = lambda _, scratch: similar.tune(scratch)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="KPI_FOLDER")
    parser.add_argument("--part", action="append", choices=parts)
    parser.add_argument("--budget", default="60s", help="for each series in the part `targets`")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.part or parts:
            parts[name](arguments.folder, Path(scratch))


if __name__ == "__main__":
    main()
