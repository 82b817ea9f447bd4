"""The faults of the streaming site and when they happen. Times are minutes from the start of day 1, a Monday."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

HOUR, DAY, WEEK = 60, 24 * 60, 7 * 24 * 60
END = 2 * WEEK
PREMIERE = (11 * DAY + 19 * HOUR, 11 * DAY + 21 * HOUR)
ROLLBACK = 20
MARGIN = 2 * HOUR

Effect = Literal["latency", "errors", "traffic", "absent", "up", "heap", "disk", "silent", "level"]


@dataclass(frozen=True)
class Fault:
    """A change by `size` in the first of `services`. Symptoms may show in all of them.

    It strikes all hosts, one host, one new pod, or the pods of a deploy that is rolled back as the fault ends.
    """

    name: str
    services: tuple[str, ...]
    scope: Literal["all", "one", "newborn", "deploy"]
    effect: Effect
    size: float
    minutes: int
    stems: tuple[str, ...] = ()
    start_hours: tuple[int, int] = (0, 24)
    start: int = 0
    slot: int = 0
    hosts: tuple[str, ...] = ()

    @property
    def end(self) -> int:
        return self.start + self.minutes

    @property
    def slow(self) -> bool:
        """Whether it builds up too slowly to have a visible beginning."""
        return self.effect in ("heap", "disk")

    def near(self, start: float, end: float) -> bool:
        """Whether a span of time comes within the margin of this fault."""
        return start < self.end + MARGIN and self.start < end + MARGIN

    def strikes(self, slot: int, born: float, gone: float) -> bool:
        """Whether a host of the first service is at fault."""
        if self.scope == "deploy":
            return self.start <= born < self.end - ROLLBACK
        if self.scope == "all":
            return born < self.end and self.start < gone
        return slot == self.slot and born <= self.start < gone


# Longest first, so that there is always room for the next.
FAULTS = (
    Fault("disk fills", ("billing",), "all", "disk", 55, 3 * DAY, ("disk",)),
    Fault("heap leak", ("playback",), "deploy", "heap", 1.5e9, 30 * HOUR, ("heap", "memory", "gc"), (9, 17)),
    Fault("up at 0", ("cache",), "one", "up", 0, 5 * HOUR, ("up",)),
    Fault("cache host dies", ("cache",), "one", "absent", 0, 4 * HOUR),
    Fault("slow pod", ("api",), "newborn", "latency", 2.5, 4 * HOUR, ("duration",)),
    Fault("metric stops", ("postgres",), "one", "silent", 0, 4 * HOUR, ("pg_stat_activity_count",)),
    # It begins on the midday plateau, where a missing pod cannot pass for scaling down.
    Fault("pod not replaced", ("playback",), "one", "absent", 0, 3 * HOUR, (), (11, 13)),
    Fault("level shift", ("recommender",), "all", "level", 3, 3 * HOUR, ("frob_level",)),
    Fault("slow deploy", ("playback",), "deploy", "latency", 1.5, 150, ("duration",), (9, 17)),
    Fault("failing deploy", ("api",), "deploy", "errors", 4, 2 * HOUR, ("error",), (9, 17)),
    Fault("traffic drop", ("playback",), "all", "traffic", 0.3, 90, ("request.count", "cpu")),
    Fault("slow database", ("postgres", "api", "playback"), "all", "latency", 3, HOUR, ("duration", "activity", "lag")),
    Fault("service stops", ("recommender",), "all", "absent", 0, HOUR),
)


def schedule(rng: np.random.Generator) -> list[Fault]:
    """Places the faults in the second week, apart within each service. Only slow ones may span the premiere."""
    placed: list[Fault] = []
    while len(placed) < len(FAULTS):
        fault = FAULTS[len(placed)]
        start = WEEK + DAY * int(rng.integers(7)) + int(HOUR * rng.uniform(*fault.start_hours))
        fault = replace(fault, start=start, slot=int(rng.integers(2)))
        clash = any(fault.near(other.start, other.end) for other in placed if {*other.services} & {*fault.services})
        if not clash and fault.end + MARGIN < END and (fault.slow or not fault.near(*PREMIERE)):
            placed.append(fault)
    return placed
