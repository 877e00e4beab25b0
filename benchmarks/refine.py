"""`refine` on a study of four variables, beside the whole grid of ten values a side.

python benchmarks/refine.py
"""

from mpi4py import MPI

from measure import best_plan, bundled

import fem_oed


def board_with_four_variables(*, refine: bool) -> fem_oed.Study:
    """Return the bundled board, with a wave of temperature on its cold plate too."""
    limits = {"T": ["8 degC", "60 degC"]}
    return bundled("board").replace(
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
        # They are at fixed points, so that refining gains nothing by moving them.
        sensors=[
            {"name": f"T{x}", "field": "T", "at": f"{x} cm", "noise": 0.05, "every": "30 min"}
            for x in (0, 3, 6)
        ],
        designs=[
            {"name": "board", "estimate": ["c", "k0", "k1"], "limits": limits, "refine": refine}
        ],
    )


def main() -> None:
    for search, refine in (("refine", True), ("grid", False)):
        result = fem_oed.design(board_with_four_variables(refine=refine))
        best = best_plan(result)
        plan = ", ".join(f"{name} = {value:.4g}" for name, value in best.variables.items())
        if MPI.COMM_WORLD.rank == 0:
            print(
                f"{search:8}{result.solves:7} solves   criterion {best.criterion:.4g}   "
                f"{plan} (in SI)",
                flush=True,
            )


if __name__ == "__main__":
    main()
