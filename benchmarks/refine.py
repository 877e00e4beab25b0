"""`refine` on a study of four variables, beside the whole grid of ten values a side.

python benchmarks/refine.py
"""

from pathlib import Path

from mpi4py import MPI

import fem_oed

STUDY = fem_oed.load(Path(fem_oed.__file__).parent / "studies" / "board.toml").replace(
    variables={
        "power": {"from": "20 W/m^2", "to": "100 W/m^2", "count": 10},
        "period": {"from": "8 h", "to": "96 h", "count": 10, "spacing": "log"},
        "swing": {"from": "0 K", "to": "15 K", "count": 10},
        "cycle": {"from": "8 h", "to": "96 h", "count": 10, "spacing": "log"},
    },
    boundaries={
        "left": {"heat_flux": "power*sin(pi*t/period)^2"},
        "right": {"T": "293.15 - swing*sin(2*pi*t/cycle)"},
    },
    # At fixed points, so that refining gains nothing by moving them.
    sensors=[
        {"name": f"T{x}", "field": "T", "at": f"{x} cm", "noise": 0.05, "every": "30 min"}
        for x in (0, 3, 6)
    ],
    designs=[],
)
DESIGN = {"name": "board", "estimate": ["c", "k0", "k1"], "limits": {"T": ["8 degC", "60 degC"]}}


def measure(refine: bool) -> str:
    """A row of the table."""
    result = fem_oed.design(STUDY.replace(designs=[DESIGN | {"refine": refine}]))
    best = result.designs["board"].best
    plan = ", ".join(
        f"{name} = {STUDY.variables[name][0].unit.show(value)}"
        for name, value in best.variables.items()
    )
    return f"{'refine' if refine else 'grid':8}{result.solves:7} solves   criterion {best.criterion:.4g}   {plan}"


if __name__ == "__main__":
    for refine in (True, False):
        row = measure(refine)
        if MPI.COMM_WORLD.rank == 0:
            print(row, flush=True)
