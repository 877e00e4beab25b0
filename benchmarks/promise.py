"""The solver's true error on walls drawn at random, beside the error that it reports.

    mpirun -n 2 python benchmarks/promise.py [WALLS [FIRST_SEED]]

Each wall is solved alone, which is when its steps are longest, and compared with a finer solve.
"""

import argparse
from typing import Any, NamedTuple

import numpy as np
from solves import sweep_of

import fem_oed
from fem_oed.runtime import Job

TOLERANCE = 1e-3
REFERENCE_TOLERANCE = 2e-5
# With corners in a law, refinement towards the reference's tolerance may stall on a coarser mesh
# than refinement towards this one reaches.
FALLBACK_TOLERANCE = 3e-4
DAY = 86400.0

type Tables = dict[str, Any]


class Draws:
    """The random numbers of one wall. Tests name some seeds, so the order of the draws matters."""

    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng(seed)

    def between(self, low: float, high: float) -> float:
        """Return a number whose logarithm is uniform."""
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def one_of[T](self, *options: T) -> T:
        """Return one of the options."""
        return options[self.random.integers(len(options))]

    def happens(self, probability: float) -> bool:
        """Return True with that probability."""
        return self.random.random() < probability


def dry_wall(draw: Draws) -> tuple[Tables, str]:
    """Return two layers that heat crosses in 0.01 to 10 days, and the signal that drives them."""
    thicknesses = {"first": draw.between(0.01, 0.15), "second": draw.between(0.01, 0.15)}
    thickness = sum(thicknesses.values())
    k = draw.between(0.03, 1.5)
    parameters = {"k": k, "b": 4e-3, "h": draw.between(3, 30), "period": draw.between(0.1, 4) * DAY}
    parameters["c"] = k * draw.between(0.01, 10) * DAY / thickness**2
    signal = draw.one_of("sin(2*pi*t/period)", "steps(1, period/5, -0.5)")
    materials = {
        "first": {"heat_capacity": "c", "conductivity": "k*exp(b*(T - 293))"},
        "second": {
            "heat_capacity": f"{draw.between(0.2, 5)}*c",
            "conductivity": f"{draw.between(0.2, 5)}*k",
        },
    }
    left = draw.one_of(
        {"T": f"293 + 15*{signal}"},
        {"heat_flux": f"{min(15 * k / thickness, 80)}*{signal}"},
        {"h": 25, "T_air": f"293 + 15*{signal}"},
    )
    layers = [{"material": name, "thickness": size} for name, size in thicknesses.items()]
    tables = {
        "duration": DAY,
        "parameters": parameters,
        "model": {"physics": "heat", "layers": layers, "initial": {"T": 293.0}},
        "materials": materials,
        "boundaries": {"left": left, "right": {"h": "h", "T_air": 293.0}},
    }
    return tables, signal


def add_moisture(tables: Tables, signal: str, draw: Draws) -> None:
    """Make a wall hygroscopic, and let the signal drive the humidity of the air too."""
    tables["model"] |= {"physics": "hygrothermal", "initial": {"T": 293.0, "RH": 0.4}}
    tables["parameters"] |= {"xi": draw.between(10, 60), "delta": draw.between(2e-11, 2e-10)}
    for laws in tables["materials"].values():
        laws["moisture_content"] = "xi*(RH + RH^4)"
        laws["vapour_permeability"] = f"{draw.between(0.5, 2)}*delta"
    tables["boundaries"]["left"] = {
        "h": 8,
        "T_air": f"293 + 3*{signal}",
        "beta": 3e-8,
        "RH_air": f"0.4 + 0.3*{signal}",
    }


def measured_isotherm(draw: Draws) -> str:
    """Return an isotherm that is interpolated between eight points."""
    curve = draw.one_of("table", "table", "smooth")
    humidities = np.concatenate([[0], np.sort(draw.random.uniform(0.1, 0.9, 6)), [1]])
    points = ", ".join(f"{rh:.4f}, {rh**0.7 + rh**4:.5f}" for rh in humidities.round(4))
    return f"xi*{curve}(RH, {points})"


def wall(seed: int) -> Tables:
    """Return the tables of a random study. Every third wall is moist.

    Some have a measured table for a law. Some have a sensor with correlated noise, and with an
    offset or an uncertain position.
    """
    draw = Draws(seed)
    is_moist = seed % 3 == 2
    tables, signal = dry_wall(draw)
    fields = ["T", "T", "heat_flux"]
    estimate = ["c", "k", "b", "h"]
    if is_moist:
        add_moisture(tables, signal, draw)
        fields = ["T", "RH", "RH"]
        estimate = ["k", "xi", "delta", "h"]

    sampling = draw.one_of({}, {"every": 60}, {"every": 1800})
    thickness = sum(layer["thickness"] for layer in tables["model"]["layers"])
    depths = draw.random.uniform(0, thickness, len(fields)).tolist()
    sensors = [
        {"name": f"s{i}", "field": field, "at": depth, "noise": 0.05, **sampling}
        for i, (field, depth) in enumerate(zip(fields, depths, strict=True))
    ]

    if draw.happens(0.3):
        factor = "table(T, 270, 0.9, 288, 1, 297, 1.15, 320, 1.2)"
        tables["materials"]["first"]["conductivity"] = f"k*{factor}*exp(b*(T - 293))"
    if is_moist and draw.happens(0.5):
        isotherm = measured_isotherm(draw)
        for laws in tables["materials"].values():
            laws["moisture_content"] = isotherm
    if sampling and draw.happens(0.4):
        sensors[0]["correlation_time"] = draw.between(60, 20_000)
        sensors[0] |= draw.one_of({}, {"offset": "unknown"}, {"position_error": 1e-3})

    designs = [
        {"name": "one", "estimate": estimate[:2], "sensors": ["s0"]},
        {"name": "all", "estimate": estimate},
    ]
    return tables | {"sensors": sensors, "designs": designs}


class Solve(NamedTuple):
    """Each design's Fisher matrix, and the solver's estimate of their error."""

    fishers: list[np.ndarray]
    estimated_error: float


class Outcome(NamedTuple):
    """The errors of a wall's worst Fisher entry, in the tolerance's measure; NaN if it failed."""

    estimated: float
    actual: float
    of_reference: float
    """The estimated error of the finer solve that `actual` is measured against."""
    has_table_isotherm: bool


def solve(tables: Tables, tolerance: float, job: Job) -> Solve:
    sweep = sweep_of(fem_oed.Study(**tables).change("model.tolerance", tolerance), job)
    only_plan = np.empty((1, 0))
    table = sweep.tabulate(only_plan, sweep.model.evaluate(sweep.cases(only_plan)))
    return Solve([choices.fisher[0, 0] for choices in table.choices], table.errors.item())


def fisher_error(found: np.ndarray, exact: np.ndarray) -> float:
    """Return the largest |F_ij - E_ij| / sqrt(E_ii E_jj) of the parameters that have an effect."""
    sizes = np.where(np.diag(exact) > 0, np.sqrt(np.diag(exact)), np.inf)
    return float(np.abs((found - exact) / np.outer(sizes, sizes)).max())


def measure(seed: int, job: Job) -> Outcome:
    """Solve one wall to the tolerance and more finely, and compare the two."""
    tables = wall(seed)
    ours = solve(tables, TOLERANCE, job)
    reference = solve(tables, REFERENCE_TOLERANCE, job)
    if reference.estimated_error > FALLBACK_TOLERANCE:
        fallback = solve(tables, FALLBACK_TOLERANCE, job)
        if fallback.estimated_error < reference.estimated_error:
            reference = fallback
    has_failed = np.isnan([ours.estimated_error, reference.estimated_error]).any()
    actual = np.nan if has_failed else max(map(fisher_error, ours.fishers, reference.fishers))
    has_table_isotherm = "table" in tables["materials"]["first"].get("moisture_content", "")
    return Outcome(ours.estimated_error, actual, reference.estimated_error, has_table_isotherm)


def report(outcomes: list[Outcome], seeds: np.ndarray) -> None:
    estimated, actual, of_reference, has_table = map(np.array, zip(*outcomes, strict=True))
    is_warned = estimated > TOLERANCE
    kinds = {"smooth storage": ~has_table, "a table isotherm": has_table}
    verdicts = {"said to keep the tolerance": ~is_warned, "warned of": is_warned}
    for kind, is_of_kind in kinds.items():
        for verdict, has_verdict in verdicts.items():
            errors = actual[is_of_kind & has_verdict & ~np.isnan(actual)]
            if len(errors):
                print(
                    f"{kind}, {verdict}: {len(errors)} walls, "
                    f"median {np.median(errors):.1e}, worst {errors.max():.1e}"
                )

    def by_seed(is_chosen: np.ndarray) -> dict[int, str]:
        chosen = np.flatnonzero(is_chosen)
        return {int(seeds[i]): f"{actual[i]:.1e}, said {estimated[i]:.1e}" for i in chosen}

    promised = np.maximum(TOLERANCE, estimated)
    has_failed = np.isnan(estimated)
    print("further off than was said:", by_seed(actual > promised))
    print("with a finer solve that is itself in doubt:", by_seed(of_reference > promised / 2))
    print("marked as failed:", seeds[has_failed].tolist())
    print("with no finer solve to compare:", seeds[np.isnan(of_reference) & ~has_failed].tolist())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("walls", nargs="?", type=int, default=300)
    parser.add_argument("first_seed", nargs="?", type=int, default=0)
    arguments = parser.parse_args()
    seeds = arguments.first_seed + np.arange(arguments.walls)
    with Job(None) as job:
        outcomes = job.share("walls", [1] * len(seeds), lambda task: measure(seeds[task], job))
    if job.comm.rank == 0:
        report(outcomes, seeds)


if __name__ == "__main__":
    main()
