"""Times statsmodels' STL on the series in a JSON file, for mmd.rs. Prints milliseconds: default, then robust."""

import json
import sys
import timeit
from pathlib import Path

import numpy as np
from statsmodels.tsa.seasonal import STL

SERIES = np.array(json.loads(Path(sys.argv[1]).read_text()))


def fastest_millis(robust: bool) -> float:
    """The fastest of 20 passes over all series."""
    times = timeit.repeat(lambda: [STL(x, period=7, robust=robust).fit() for x in SERIES], number=1, repeat=20)
    return 1000 * min(times)


print(json.dumps([fastest_millis(robust=False), fastest_millis(robust=True)]))
