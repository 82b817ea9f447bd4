"""Prints made-up metrics of a canary and its baseline, as CSV: python3 make_canary.py good|bad > pods.csv

Four pods run v1 from 13:00. Two pods with v2 join them from 14:00 to 14:30. A bad v2 is 40% slower.
"""

import argparse
import random
from datetime import UTC, datetime, timedelta

CHANGE_AT = datetime(2026, 3, 2, 14, tzinfo=UTC)
PODS = {"old-1": "v1", "old-2": "v1", "old-3": "v1", "old-4": "v1", "new-1": "v2", "new-2": "v2"}
ERROR_RATIO = 0.002


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", choices=["good", "bad"])
    slowdown = 1.4 if parser.parse_args().release == "bad" else 1.0
    rng = random.Random(1)
    print("timestamp,service,host,version,requests,errors,latency_ms")
    for minute in range(-60, 30):
        at = CHANGE_AT + timedelta(minutes=minute)
        for pod, version in PODS.items():
            if version == "v2" and at < CHANGE_AT:
                continue
            requests = round(rng.gauss(1000, 50))
            errors = sum(rng.random() < ERROR_RATIO for _ in range(requests))
            latency_ms = rng.gauss(120, 4) * (slowdown if version == "v2" else 1)
            print(f"{at:%Y-%m-%dT%H:%M:%SZ},checkout,{pod},{version},{requests},{errors},{latency_ms:.1f}")


if __name__ == "__main__":
    main()
