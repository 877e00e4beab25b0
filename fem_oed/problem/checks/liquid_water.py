"""Warn where liquid water seems to be given as vapour, whose latent heat would warm the wall."""

from collections.abc import Iterator

import numpy as np

from fem_oed.expressions import Expression
from fem_oed.problem.pde import PdeProblem

_SAMPLED_TIMES = 5000  # enough to meet most showers in a year of hourly data
_MOST_VAPOUR = 5e-5  # kg/m²/s, which releases 125 W/m²
_SECONDS_PER_HOUR = 3600


def liquid_warnings(problem: PdeProblem) -> Iterator[str]:
    """Yield a warning for each vapour flux as large as rain, and each face held at saturation."""
    if problem.study.dimensionless:
        return
    for face, keys in problem.study.boundaries.items():
        peak = _peak(problem, keys["vapour_flux"]) if "vapour_flux" in keys else 0.0
        if peak > _MOST_VAPOUR:
            yield (
                f"boundaries.{face}.vapour_flux: reaches {_SECONDS_PER_HOUR * peak:.2g} kg/m^2/h, "
                "and all its latent heat warms the wall. "
                'If it is rain, give it as "rain", with the hygrothermal physics.'
            )
        if face in problem.wetted_faces and "RH" in keys and "T" not in keys:
            yield (
                f"boundaries.{face}.RH: at 100 % the water comes in as vapour; "
                'for a face in water, use "water".'
            )


def _peak(problem: PdeProblem, flux: Expression) -> float:
    """Return a flux's highest value under the lowest and the highest plan.

    The result is zero for a flux that depends on the state, which is not known yet.
    """
    variables = problem.study.variables.values()
    plans = np.array([list(map(min, variables)), list(map(max, variables))])
    times = np.linspace(0, problem.duration, _SAMPLED_TIMES)
    values = problem.values(problem.cases(plans), times)
    if not flux.names <= values.keys():
        return 0.0
    return float(np.max(flux.evaluate(values)))
