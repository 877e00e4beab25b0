"""Put a design's best plan into its study."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fem_oed.errors import InputError, at
from fem_oed.io import read_result
from fem_oed.study.study import Study

type _Run = tuple[dict[str, Any], dict[str, list[float]]]
"""The variables, and the positions that refinement gave the sensors."""


def _best_runs(result: Any) -> list[list[_Run]]:
    """Of each design."""
    designs = [
        design["best"].get("experiments") or [design["best"]] for design in result["designs"]
    ]
    return [
        [(dict(run["variables"]), dict(run["positions"] if run["refined"] else {})) for run in each]
        for each in designs
    ]


def under_best_plans(studies: Sequence[Study], result: Path, run: int | None = None) -> list[Study]:
    """Each study under one `run`, counted from 1; or without it, under the design's runs in turn."""
    with at(f"--plan {result}"):
        designs = read_result(
            result / "result.json" if result.is_dir() else result, "design", _best_runs
        )
        if not designs:
            raise InputError("holds no design")
        if any(runs != designs[0] for runs in designs):
            raise InputError("its designs have different best plans; fix the variables with --set")
        runs = designs[0]
        if run is not None and not 1 <= run <= len(runs):
            raise InputError(f"--run: expected 1 to {len(runs)}, got {run}")
        if run is None and len(runs) not in (1, len(studies)):
            raise InputError(
                f"has {len(runs)} runs; choose one with --run N, or give fit a study for each"
            )
        chosen = runs if run is None and runs[1:] else [runs[(run or 1) - 1]] * len(studies)
        return [_under(study, *each) for study, each in zip(studies, chosen, strict=True)]


def under_best_plan(study: Study, result: Path, run: int | None = None) -> Study:
    """The study with its variables fixed, and any sensors that refinement moved at their new places."""
    return under_best_plans([study], result, run)[0]


def _under(study: Study, variables: dict[str, Any], positions: dict[str, list[float]]) -> Study:
    sensors = []
    for sensor in study.source.get("sensors", ()):
        names = [
            name
            for name in positions
            if "along" in sensor and name.rpartition("[")[0] == sensor["name"]
        ]
        rest = {key: value for key, value in sensor.items() if key != "along"}
        sensors += [rest | {"name": name, "at": positions[name]} for name in names] or [sensor]
    return study.replace(sensors=sensors).set(**variables)
