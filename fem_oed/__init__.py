"""Optimal experiment design and parameter estimation for heat and moisture in walls.

    study = fem_oed.load("board.toml")
    best = fem_oed.design(study).designs["thermal properties"].best
    estimates = fem_oed.fit(study.set(**best.variables)).estimates

The names in `__all__` are public, and so are `fem_oed.physics`, `fem_oed.stats` and
`fem_oed.report.figures`. They load on first use, so that importing the package costs little and
does not start MPI. To read the code, start with api.py, and then `doe` or `estimation`.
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

# The module that holds each name, if it is not api.py.
_HOMES = {"Section": "problem", "Study": "study", "load": "study", "load_result": "results"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'fem_oed' has no attribute '{name}'")
    return getattr(import_module(f"fem_oed.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
