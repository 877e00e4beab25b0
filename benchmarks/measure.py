"""What the benchmarks share. They report ratios of times taken within one run."""

import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

import fem_oed

BUNDLED = Path(fem_oed.__file__).parent / "studies"


def timed[T](work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The least processor time of some runs, in seconds, and the result."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return min(times), result


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
