"""Holds flags and mails against labels. Counts add up over series, and the figures are those of their sum."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sets import Series

# A prompt flag comes within this many rows of an incident's first. As many rows beside an incident are not false.
DELAY = 7
# In rows: for mail, labelled stretches that are nearer are one incident, and a mail may be this early or late for one.
APART, EARLY, LATE = 30, 5, 12
# For NAB a flag counts only after this many rows without one, and a false one costs this share of a missed window.
QUIET, FALSE_COST = 24, 0.11
WEEK = 7 * 86400

Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]


def stretches(mask: Mask) -> Rows:
    """The first row of each run, and the row after its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def count_flags(label: Mask, flags: Mask) -> Counter[str]:
    """By rows and by incidents."""
    counts, stray = Counter(labelled=int(label.sum()), false_rows=int((flags & ~label).sum())), flags.copy()
    for start, end in stretches(label).tolist():
        found, prompt = bool(flags[start:end].any()), bool(flags[start:end][: DELAY + 1].any())
        counts.update(events=1, found=found, ever=found * (end - start), prompt=prompt * (end - start))
        stray[max(start - DELAY, 0) : end + DELAY] = False
    counts["false_events"] = int(np.ceil(np.diff(stretches(stray)) / DELAY).sum())
    return counts


def count_mails(rows: Rows, incidents: Iterable[tuple[int, int]]) -> Counter[str]:
    """Each incident has its first and last row."""
    counts, is_false = Counter[str](), np.ones(len(rows), dtype=bool)
    for first, last in incidents:
        own = (rows >= first - EARLY) & (rows <= last + LATE)
        counts.update(incidents=1, mailed=int(own.any()), repeats=max(int(own.sum()) - 1, 0))
        is_false &= ~own
    counts["false_mails"] = int(is_false.sum())
    return counts


def count_windows(label: Mask, flags: Rows, start: int) -> Counter[str]:
    """NAB's standard profile, in millionths. A window's first alert earns up to 1, and a window with none costs 1."""
    alerts = flags[(np.diff(flags, prepend=-QUIET - 1) > QUIET) & (flags >= start)]
    windows, earned = stretches(label).tolist(), 0.0
    for first, end in windows:
        inside = alerts[(alerts >= first) & (alerts < end)]
        earned += np.tanh(2.5 * (end - inside[0]) / (end - first)) / np.tanh(2.5) if len(inside) else -1
    for alert in alerts[~label[alerts]]:
        # One that comes just after a window costs less.
        lateness = [(alert - end + 1) / (end - first - 1) for first, end in windows if end <= alert]
        earned -= FALSE_COST * (np.tanh(2.5 * lateness[-1]) if lateness else 1)
    return Counter(windows=len(windows), earned=round(1e6 * earned))


def count(series: Series, flags: Rows, mails: Rows, has_windows: bool) -> Counter[str]:
    """All counts for the rows of a series that are scored."""
    start, label, times = series.start, series.label, series.table.timestamp
    is_flagged = np.zeros(len(label), dtype=bool)
    is_flagged[flags] = True
    counts, labelled = count_flags(label[start:], is_flagged[start:]), np.flatnonzero(label)
    incidents = np.split(labelled, np.flatnonzero(np.diff(labelled) > APART) + 1)
    counts.update(count_mails(mails[mails >= start], [(it[0], it[-1]) for it in incidents if (it >= start).any()]))
    counts.update(count_windows(label, np.flatnonzero(is_flagged), start) if has_windows else {})
    counts["seconds"] = int(times.iloc[-1] - times.iloc[start])
    return counts


def pooled(each: Iterable[Counter[str]]) -> Counter[str]:
    """The sum, which `+` does not give where a count is negative."""
    total = Counter[str]()
    for counts in each:
        total.update(counts)
    return total


def flag_figures(of: Counter[str]) -> dict[str, float]:
    """The three F1 scores, and the precision and recall of events."""
    return {
        "adjusted": 2 * of["ever"] / max(of["ever"] + of["labelled"] + of["false_rows"], 1),
        "delay-7": 2 * of["prompt"] / max(of["prompt"] + of["labelled"] + of["false_rows"], 1),
        "event": 2 * of["found"] / max(of["found"] + of["events"] + of["false_events"], 1),
        "precision": of["found"] / max(of["found"] + of["false_events"], 1),
        "recall": of["found"] / max(of["events"], 1),
    }


def figures(of: Counter[str]) -> dict[str, float]:
    """Those of flags, and those of mail."""
    return {
        **flag_figures(of),
        "nab": 50 * (1 + of["earned"] / 1e6 / of["windows"]) if of["windows"] else np.nan,
        "mail": 2 * of["mailed"] / max(of["mailed"] + of["incidents"] + of["false_mails"], 1),
        "mail precision": of["mailed"] / max(of["mailed"] + of["false_mails"], 1),
        "mail recall": of["mailed"] / max(of["incidents"], 1),
        "false a week": of["false_mails"] * WEEK / max(of["seconds"], 1),
        "repeats": of["repeats"] / max(of["mailed"], 1),
    }


def auc(label: Mask, scores: NDArray[np.float64]) -> float:
    """The chance that a labelled row has a higher score than another row. NaN if all rows are of one kind."""
    labelled, others = int(label.sum()), int((~label).sum())
    mean_rank = pd.Series(scores).rank()[label].mean()
    return float((mean_rank - (labelled + 1) / 2) / others) if labelled and others else np.nan


def show(title: str, rows: object) -> None:
    """Prints a table."""
    print(f"\n{title}\n{pd.DataFrame(rows).T.round(3).to_string(na_rep='')}", flush=True)
