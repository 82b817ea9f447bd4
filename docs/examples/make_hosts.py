"""Prints made-up node_exporter metrics of three hosts, as OpenMetrics: python3 make_hosts.py > hosts.txt

They run from 12 hours ago until 2 hours from now. The CPU of web-2 has been busy for the last 30 minutes.
"""

import random
import time

HOSTS = ["web-1", "web-2", "web-3"]
MEMORY_BYTES = 16 * 2**30
FAULT_MINUTE = -30


def main() -> None:
    rng = random.Random(1)
    now = int(time.time()) // 60 * 60
    for host in HOSTS:
        labels = f'job="node",instance="{host}"'
        idle_seconds = iowait_seconds = 0.0
        for minute in range(-12 * 60, 2 * 60):
            is_faulty = host == "web-2" and minute > FAULT_MINUTE
            busy = rng.gauss(0.85 if is_faulty else 0.3, 0.02)
            iowait = rng.uniform(0.01, 0.02)
            idle_seconds += 60 * (1 - busy - iowait)
            iowait_seconds += 60 * iowait
            at = now + 60 * minute
            print(f"up{{{labels}}} 1 {at}")
            print(f'node_cpu_seconds_total{{{labels},cpu="0",mode="idle"}} {idle_seconds:.2f} {at}')
            print(f'node_cpu_seconds_total{{{labels},cpu="0",mode="iowait"}} {iowait_seconds:.2f} {at}')
            print(f"node_memory_MemTotal_bytes{{{labels}}} {MEMORY_BYTES} {at}")
            print(f"node_memory_MemAvailable_bytes{{{labels}}} {MEMORY_BYTES * rng.gauss(0.6, 0.005):.0f} {at}")
    print("# EOF")


if __name__ == "__main__":
    main()
