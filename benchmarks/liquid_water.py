"""What liquid water costs, in processor time with the accuracy check included.

python benchmarks/liquid_water.py
"""

from pathlib import Path

from measure import BUNDLED, peak_megabytes, timed

import fem_oed

CASES = Path(__file__).parents[1] / "tests" / "cases"
OPENHAM = 1.5  # s for HAMSTAD 4's first 63 h, as reported for a like machine; it is not run here


def cost(study: fem_oed.Study, *, sensitivities: bool = False) -> tuple[float, float]:
    fem_oed.simulate(study.replace(duration="6 h"), sensitivities=sensitivities)
    seconds, result = timed(lambda: fem_oed.simulate(study, sensitivities=sensitivities))
    return seconds, result.estimated_error


if __name__ == "__main__":
    hamstad, facade = fem_oed.load(CASES / "hamstad4.toml"), fem_oed.load(BUNDLED / "facade.toml")
    (first, _), (whole, _) = cost(hamstad.replace(duration="63 h")), cost(hamstad)
    print(
        f"HAMSTAD 4: 63 h in {first:.1f} s, {first / OPENHAM:.1f} times OpenHAM's; 120 h in {whole:.1f} s"
    )
    year, error = cost(facade, sensitivities=True)
    print(
        f"facade with 3 tangents: a year in {year:.0f} s and {peak_megabytes():.0f} MB, error {error:.0e}",
        flush=True,
    )
    decade, error = cost(facade.replace(duration="3650 d"), sensitivities=True)
    print(
        f"ten years: {decade / year:.1f} times as long, in {peak_megabytes():.0f} MB, error {error:.0e}"
    )
