"""What liquid water costs, in processor time with the accuracy check included.

python benchmarks/liquid_water.py
"""

from functools import partial

from measure import ROOT, bundled, peak_megabytes, timed

import fem_oed

# For HAMSTAD 4's first 63 h, as reported for a like machine. OpenHAM is not run here.
OPENHAM_SECONDS = 1.5


def cost(study: fem_oed.Study, *, sensitivities: bool = False) -> tuple[float, float]:
    """Return the seconds of a simulation, compilation apart, and its estimated error."""
    fem_oed.simulate(study.replace(duration="6 h"), sensitivities=sensitivities)
    seconds, result = timed(partial(fem_oed.simulate, study, sensitivities=sensitivities))
    return seconds, result.estimated_error


def main() -> None:
    hamstad = fem_oed.load(ROOT / "tests" / "cases" / "hamstad4.toml")
    part, _ = cost(hamstad.replace(duration="63 h"))
    whole, _ = cost(hamstad)
    print(
        f"HAMSTAD 4: 63 h in {part:.1f} s, {part / OPENHAM_SECONDS:.1f} times OpenHAM's; "
        f"120 h in {whole:.1f} s",
        flush=True,
    )
    facade = bundled("facade")
    year, error = cost(facade, sensitivities=True)
    print(
        f"facade with 3 tangents: a year in {year:.0f} s and {peak_megabytes():.0f} MB, "
        f"error {error:.0e}",
        flush=True,
    )
    decade, error = cost(facade.replace(duration="3650 d"), sensitivities=True)
    print(
        f"ten years: {decade / year:.1f} times as long, in {peak_megabytes():.0f} MB, "
        f"error {error:.0e}"
    )


if __name__ == "__main__":
    main()
