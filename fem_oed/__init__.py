"""Optimal experiment design and parameter estimation for heat and moisture in walls.

The names below are public, with `fem_oed.physics` and `fem_oed.report.figures`. They load on first use,
so that importing the package costs little and does not start MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fem_oed.errors import InputError, RunError

if TYPE_CHECKING:
    from fem_oed.api import check, design, fit, simulate, verify
    from fem_oed.problem import Section
    from fem_oed.results import load_result
    from fem_oed.study import Study, load

__all__ = [
    "InputError",
    "RunError",
    "Section",
    "Study",
    "check",
    "design",
    "fit",
    "load",
    "load_result",
    "simulate",
    "verify",
]

_HOMES = {"Section": "problem", "Study": "study", "load": "study", "load_result": "results"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'fem_oed' has no attribute '{name}'")
    return getattr(import_module(f"fem_oed.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
