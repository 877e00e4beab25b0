"""What the benchmarks share. It uses only public names, so it works with any version."""

import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import fem_oed

ROOT = Path(__file__).parents[1]
BUNDLED = Path(fem_oed.__file__).parent / "studies"


def bundled(name: str) -> fem_oed.Study:
    """Return a bundled study."""
    return fem_oed.load(BUNDLED / f"{name}.toml")


def best_plan(result: Any) -> Any:
    """Return the best plan of a result's first design."""
    return next(iter(result.designs.values())).best


def timed[T](work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """Return the least processor time of some runs, in seconds, and the last one's result."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return min(times), result


def peak_megabytes(usage: resource.struct_rusage | None = None) -> float:
    """Return the most memory that a process has held, by default this one."""
    usage = usage or resource.getrusage(resource.RUSAGE_SELF)
    units_per_megabyte = 1e6 if sys.platform == "darwin" else 1e3
    return usage.ru_maxrss / units_per_megabyte
