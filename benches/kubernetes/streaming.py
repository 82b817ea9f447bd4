"""Two weeks of a simulated video streaming site, as JSON Lines in order of time.

    scripts/python benches/requirements.txt benches/kubernetes/streaming.py --seed N [--healthy] [--step SECONDS]

A seed gives the same pods, deploys and noise with and without faults. Outside a fault only the totals of counters
differ. Times are minutes from the start of day 1 unless a name says otherwise.
"""

import argparse
import json
import math
import sys
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from faults import DAY, END, HOUR, PREMIERE, ROLLBACK, WEEK, Effect, Fault, schedule
from numpy.typing import NDArray

Series = NDArray[np.float64]
Metrics = dict[str, Series]

EPOCH_SECONDS = 1_740_960_000  # Monday 3 March 2025, 00:00 UTC
BEFORE = -3 * DAY  # when the hosts that are there from the start were born
DAILY = {0: 0.8, 2: 0.4, 4: 0.25, 6: 0.35, 9: 0.75, 11: 0.95, 16: 1.0, 18: 1.5, 20: 2.0, 21: 2.05, 22: 1.7}
WEEKLY = (0.92, 0.92, 0.95, 0.98, 1.08, 1.2, 1.15)


def generator(seed: int, name: str) -> np.random.Generator:
    """A stream of its own for each name, so that a change in one place moves nothing else."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def drift(rng: np.random.Generator, size: int, spread: float, steps: float) -> Series:
    """A factor around 1 that stays correlated for about `steps` steps."""
    kernel = np.exp(-np.arange(int(5 * steps) + 1) / steps)
    noise = np.convolve(rng.normal(size=size + len(kernel) - 1), kernel / np.linalg.norm(kernel), "valid")
    return np.asarray(np.exp(spread * noise))


def factor(faults: list[Fault], effect: Effect, times: Series) -> Series:
    """The size of the faults with this effect while they last, and 1 at other times."""
    result = np.ones(len(times))
    for fault in faults:
        if fault.effect == effect:
            result[(fault.start <= times) & (times < fault.end)] = fault.size
    return result


@dataclass(frozen=True)
class Host:
    """A pod or a machine. A pod that replaces another takes over its slot."""

    name: str
    slot: int
    born: float
    gone: float


@dataclass(frozen=True)
class Life:
    """What one host goes through, step by step. Its load is 1 on an ordinary afternoon."""

    host: Host
    rng: np.random.Generator
    step: float
    times: Series
    load: Series
    database: Series
    faults: list[Fault]

    def factor(self, effect: Effect) -> Series:
        return factor(self.faults, effect, self.times)

    def ramp(self, effect: Effect) -> Series:
        """What a slow fault has added so far."""
        rises = (np.interp(self.times, (f.start, f.end), (0, f.size), 0, 0) for f in self.faults if f.effect == effect)
        return sum(rises, np.zeros(len(self.times)))

    def cold(self, minutes: float) -> Series:
        """1 at birth, fading as the host warms up."""
        return np.exp((self.host.born - self.times) / minutes)

    def noise(self, spread: float) -> Series:
        """A factor around 1, partly white and partly correlated."""
        size = len(self.times)
        return self.rng.lognormal(0, spread, size) * drift(self.rng, size, spread * 0.7, 40 / self.step)

    def latency(self, usual: float, in_database: float = 0) -> Series:
        """Rises with load, warm-up and the share of time spent in the database, and has heavy-tailed blips."""
        size = len(self.times)
        blips = 1 + (self.rng.random(size) < 0.006) * self.rng.pareto(2, size)
        strain = (0.9 + 0.1 * self.load) * (1 + 1.2 * self.cold(4)) * (1 + in_database * (self.database - 1))
        return usual * self.rng.lognormal(0, 0.03) * strain * blips * self.noise(0.05) * self.factor("latency")

    def cpu(self, usual: float) -> Series:
        return usual * (0.15 + 0.85 * self.load + 0.9 * self.cold(4)) * self.noise(0.04)

    def memory(self, usual: float) -> Series:
        return (usual * self.rng.lognormal(0, 0.04) * (1 - 0.55 * self.cold(25)) * self.noise(0.006)).round()

    def count(self, per_second: Series) -> Series:
        """Poisson counts for each step. Unlike numpy's sampler, it uses as many random numbers at any rate."""
        mean = per_second * self.step * 60
        chances = np.exp(-mean)[:, None] * np.cumprod(np.c_[np.ones(len(mean)), mean[:, None] / np.arange(1, 40)], 1)
        few = (chances.cumsum(1) < self.rng.random((len(mean), 1))).sum(1)
        return np.where(mean < 15, few, np.rint(self.rng.normal(mean, np.sqrt(mean))).clip(0))

    def total(self, increments: Series) -> Series:
        """A counter that starts from 0 at birth and again after an outage."""
        total: Series = increments.cumsum() + increments[0] * ((self.times[0] - self.host.born) / self.step - 1)
        return total - np.maximum.accumulate(np.where(self.factor("absent") == 0, total, 0))

    def counter(self, per_second: Series) -> Series:
        return np.rint(self.total(self.count(per_second)))


def api(life: Life) -> Metrics:
    """A Go service with Prometheus names."""
    requests = 40 * life.load * life.noise(0.02)
    return {
        "up": life.factor("up"),
        "http_requests_total": life.counter(requests),
        "http_request_errors_total": life.counter(0.002 * requests * life.noise(0.12) * life.factor("errors")),
        "request_duration_p95_seconds": life.latency(0.12, in_database=0.4),
        "container_cpu_usage_seconds_total": life.total(life.cpu(0.6) * life.step * 60),
        "container_memory_working_set_bytes": life.memory(4e8),
    }


def playback(life: Life) -> Metrics:
    """A JVM service with OpenTelemetry names. Its counts are deltas."""
    sawtooth = (life.noise(0.15) * life.step / 45).cumsum() % 1
    floor = life.memory(9e8) + life.ramp("heap")
    return {
        "http.server.request.count": life.count(25 * life.load * life.noise(0.02)),
        "http.server.error.count": life.count(1e-4 * life.load),
        "http.server.request.duration.p99": life.latency(340, in_database=0.3),
        "process.cpu.utilization": life.cpu(0.2).clip(0, 1),
        "jvm_heap_used_bytes": np.rint(floor + 8e8 * sawtooth),
        "jvm.thread.count": np.rint((60 + 8 * life.load) * life.noise(0.015)),
    }


def recommender(life: Life) -> Metrics:
    """A service whose names say nothing."""
    return {
        "m1": 730 * life.load * life.noise(0.03),
        "m2": life.latency(18),
        "frob_level": 4.2 * life.noise(0.08) * life.factor("level"),
        "zz": life.count(np.full(len(life.times), 0.01)),
        "Wq": life.memory(2100),
    }


def postgres(life: Life) -> Metrics:
    """A StatefulSet whose first pod is the primary. Only the replicas have a lag."""
    active = life.count(14 * life.load * life.factor("latency") / (life.step * 60)) + 3
    metrics = {
        "up": life.factor("up"),
        "pg_stat_database_xact_commit_total": life.counter(600 * life.load * life.noise(0.03)),
        "pg_stat_database_deadlocks_total": life.counter(2e-5 * life.load),
        "pg_stat_activity_count": np.where(life.factor("silent") == 0, np.nan, active),
        "query_duration_p95_seconds": life.latency(0.009 if life.host.slot else 0.014),
        "container_cpu_usage_seconds_total": life.total(life.cpu(1.8) * life.step * 60),
        "disk_used_percent": 52 + life.host.slot + 0.12 * life.times / DAY + 0.3 * life.noise(0.1),
    }
    return metrics | ({"pg_replication_lag_seconds": life.latency(0.2) * life.noise(0.4)} if life.host.slot else {})


def cache(life: Life) -> Metrics:
    """Bare-metal edge caches with node exporter names."""
    return {
        "up": life.factor("up"),
        "node_network_transmit_bytes_total": np.rint(life.total(2e8 * life.load * life.noise(0.03) * life.step * 60)),
        "node_load1": 5 * life.load * life.noise(0.15),
        "node_memory_MemAvailable_bytes": life.memory(1.2e10 * CACHE_SIZES[life.host.slot]),
        "cache_hit_ratio": 1 - 0.06 * life.noise(0.06) / CACHE_SIZES[life.host.slot] ** 0.5,
        "disk_used_percent": 78 + 2 * life.noise(0.1),
    }


def billing(life: Life) -> Metrics:
    """One virtual machine with Telegraf names. Its logs are rotated at 03:00."""
    logs = (life.times - 3 * HOUR) % DAY / DAY
    return {
        "cpu_usage_user": life.cpu(11) * life.noise(0.1),
        "mem_used_percent": 46 * life.noise(0.008),
        "disk_used_percent": 42 + 1.5 * logs + life.ramp("disk"),
        "http_response_response_time": life.latency(0.25),
        "queue_depth": life.count(2 * life.load * life.noise(0.3) / (life.step * 60)),
        "payments_failed": life.count(1e-4 * life.load),
    }


def transcoder(life: Life) -> Metrics:
    """Job pods, each of which works through a queue of its own and exits."""
    busy = life.rng.uniform(0.7, 1) * life.noise(0.06)
    return {
        "queue_depth": np.ceil((life.host.gone - life.times) * life.rng.uniform(3, 6)),
        "frames_encoded_total": life.counter(180 * busy),
        "container_cpu_usage_seconds_total": life.total(3.6 * busy * life.step * 60),
        "container_memory_working_set_bytes": life.memory(2.5e9),
    }


@dataclass(frozen=True)
class Service:
    """`sizes` are the usual hosts' shares of the load. A deploy starts new pods first, or stops old ones first."""

    name: str
    metrics: Callable[[Life], Metrics]
    kind: Literal["surge", "stop first", "fixed", "jobs"]
    pool: str
    sizes: tuple[float, ...]
    autoscaled: bool = False


CACHE_SIZES = (1, 2, 0.5, 1.4)
SERVICES = (
    Service("api", api, "surge", "spot", (1,) * 5, autoscaled=True),
    Service("playback", playback, "stop first", "general", (1,) * 5),
    Service("recommender", recommender, "surge", "spot", (1,) * 3),
    Service("postgres", postgres, "fixed", "storage", (2.2, 1, 0.45)),
    Service("cache", cache, "fixed", "metal", CACHE_SIZES),
    Service("billing", billing, "fixed", "virtual", (1,)),
    Service("transcoder", transcoder, "jobs", "batch", (1,)),
)


def traffic(rng: np.random.Generator, times: Series, step: float) -> Series:
    """The demand on the whole site, 1 on an ordinary afternoon."""
    knots, levels = list(DAILY), list(DAILY.values())
    daily = np.mean([np.interp(times / HOUR + shift, knots, levels, period=24) for shift in (-0.5, 0, 0.5)], 0)
    weekly = np.interp(times / DAY, np.arange(7) + 0.75, WEEKLY, period=7)
    premiere = np.interp(times, np.repeat(PREMIERE, 2) + (0, 8, -15, 0), (1, 1.7, 1.7, 1))
    noise = drift(rng, len(times), 0.04, 6 * HOUR / step) * drift(rng, len(times), 0.025, 20 / step)
    return np.asarray(daily * weekly * premiere * noise)


def autoscale(demand: Series) -> Series:
    """From 2 to 12 pods. It acts a step late, and only when the load on a pod is well off its target."""
    pods = [math.ceil(demand[0])]
    for load in demand[:-1]:
        pods.append(pods[-1] if 0.72 < load / pods[-1] < 1.15 else min(max(math.ceil(load), 2), 12))
    return np.array(pods, float)


def token(rng: np.random.Generator, length: int) -> str:
    """A random part of a pod's name, in the alphabet that Kubernetes uses."""
    return "".join(rng.choice(list("bcdfghjklmnpqrstvwxz2456789"), length))


def jobs(service: Service, rng: np.random.Generator) -> Iterator[Host]:
    """Two to four batches a day, of one to three pods."""
    for day in range(0, END, DAY):
        for hour in rng.choice(np.arange(0, 24, 3), rng.integers(2, 5), replace=False):
            born, batch = day + HOUR * (hour + rng.random()), token(rng, 4)
            for _ in range(rng.integers(1, 4)):
                yield Host(f"{service.name}-{batch}-{token(rng, 5)}", 0, born, born + rng.uniform(20, 60))


def pods(
    service: Service, rng: np.random.Generator, times: Series, wanted: Series, faults: list[Fault]
) -> Iterator[Host]:
    """The pods of a Deployment. Those that a fault needs are replaced in the healthy run too, to no ill effect."""
    step = times[1]
    cuts: list[tuple[int, float, float]] = []  # a slot, when its pod goes, and when the next one is born

    def clear(time: float) -> bool:
        return not any(fault.near(time, time) for fault in faults)

    planned = [day * DAY + HOUR * rng.uniform(9, 17) for day in range(14) if day % 7 < 5 and rng.random() < 0.7]
    deploys = [(time, rng.uniform(10, 20), False) for time in planned if clear(time)]
    for fault in (fault for fault in faults if fault.services[0] == service.name):
        if fault.scope == "deploy":
            deploys += [(fault.start, rng.uniform(10, 20), False), (fault.end - ROLLBACK, ROLLBACK, True)]
        elif fault.scope != "all":
            cuts.append((fault.slot, fault.end, fault.end))
            cuts += [(fault.slot, fault.start, fault.start)] * (fault.scope == "newborn")
    revisions = [(-math.inf, token(rng, 4))]
    for start, minutes, rollback in sorted(deploys):
        revisions.append((start, revisions[-2][1] if rollback else token(rng, 4)))
        count = int(wanted[(start - step <= times) & (times <= start + minutes)].max())
        batches = rng.permutation(count) // (rng.integers(1, 3) if count > 3 else 1)
        for slot, time in enumerate(start + max(minutes - step, 0) * batches / batches.max()):
            cuts.append((slot, time + step, time) if service.kind == "surge" else (slot, time, time + step))
    for time in filter(clear, rng.uniform(0, END, rng.poisson(8 * END / WEEK) if service.pool == "spot" else 0)):
        cuts.append((int(rng.integers(int(np.interp(time, times, wanted)))), time, time + rng.uniform(3, 12)))

    edges = np.r_[BEFORE, times[1:], END]
    for slot in range(int(wanted.max())):
        for born, last in edges[np.flatnonzero(np.diff(np.r_[0, wanted > slot, 0]))].reshape(-1, 2):
            for gone, reborn in [*sorted(cut[1:] for cut in cuts if cut[0] == slot and cut[1] < last), (last, last)]:
                if born < min(gone, reborn):
                    revision = max(entry for entry in revisions if entry[0] <= born)[1]
                    yield Host(f"{service.name}-{revision}-{token(rng, 5)}", slot, born, gone)
                    born = reborn


def hosts(service: Service, seed: int, times: Series, demand: Series, faults: list[Fault]) -> list[Host]:
    """Every host that the service has in the two weeks."""
    rng, usual = generator(seed, f"hosts of {service.name}"), len(service.sizes)
    if service.kind == "fixed":
        return [Host(f"{service.name}-{slot}", slot, BEFORE, END) for slot in range(usual)]
    if service.kind == "jobs":
        return list(jobs(service, rng))
    wanted = autoscale(demand) if service.autoscaled else np.full(len(times), float(usual))
    return list(pods(service, rng, times, wanted, [fault for fault in faults if service.name in fault.services]))


def scrapes(service: Service, life: Life) -> Iterator[tuple[int, str]]:
    """A host's events with their Unix milliseconds. One scrape in 500 is missed."""
    labels = {"region": ("eu-west", "eu-central")[life.host.slot % 2], "node_pool": service.pool}
    seen = (life.rng.random(len(life.times)) > 0.002) & (life.factor("absent") > 0)
    metrics = service.metrics(life)
    stamps = np.rint((EPOCH_SECONDS + life.times[seen] * 60) * 1000).astype(int).tolist()
    table = np.column_stack(list(metrics.values()))[seen]
    for stamp, row in zip(stamps, np.where(table < 1e9, table.round(5), table).tolist(), strict=True):
        values = {name: value for name, value in zip(metrics, row, strict=True) if not math.isnan(value)}
        event = {"service": service.name, "host": life.host.name, "timestamp": stamp}
        yield stamp, json.dumps(event | {"metrics": values, "labels": labels}) + "\n"


def simulate(seed: int, step_seconds: int = 180, healthy: bool = False) -> tuple[list[str], list[Fault]]:
    """The lines of events, and the faults in them with their hosts."""
    step, times = step_seconds / 60, np.arange(0, END * 60, step_seconds) / 60
    planned = schedule(generator(seed, "faults"))
    active = [] if healthy else planned
    site = traffic(generator(seed, "traffic"), times, step)
    database = factor([fault for fault in active if fault.services[0] == "postgres"], "latency", times)
    events: list[tuple[int, str]] = []
    faults: list[Fault] = []
    for service in SERVICES:
        demand = site * sum(service.sizes) * drift(generator(seed, service.name), len(times), 0.03, HOUR / step)
        members = hosts(service, seed, times, demand, planned)
        own = [
            replace(fault, hosts=tuple(host.name for host in members if fault.strikes(host.slot, host.born, host.gone)))
            for fault in active
            if fault.services[0] == service.name
        ]
        faults += own
        lives, capacity = [], np.zeros(len(times))
        for host in members:
            span = slice(*np.searchsorted(times, (host.born, host.gone)))
            rng, struck = generator(seed, host.name), [fault for fault in own if host.name in fault.hosts]
            size = service.sizes[host.slot % len(service.sizes)] * rng.lognormal(0, 0.03)
            share = size * factor(struck, "absent", times[span])
            capacity[span] += share
            lives.append((span, Life(host, rng, step, times[span], share, database[span], struck)))
        # The hosts that are there share the demand, so one that goes leaves more to the others.
        load = demand * factor(own, "traffic", times) / np.where(capacity > 0, capacity, 1)
        for span, life in lives:
            if len(life.times):
                events += scrapes(service, replace(life, load=life.load * load[span]))
    return [line for _, line in sorted(events)], faults


def step_seconds(text: str) -> int:
    """Parses --step. A longer step would skip whole deploys."""
    if not 1 <= int(text) <= 600:
        raise argparse.ArgumentTypeError("must be from 1 to 600 seconds")
    return int(text)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--step", type=step_seconds, default=180, help="seconds between scrapes")
    parser.add_argument("--healthy", action="store_true", help="leave out the faults")
    arguments = parser.parse_args()
    sys.stdout.writelines(simulate(arguments.seed, arguments.step, arguments.healthy)[0])
