"""Put the best plan of a stored design into a study, as `--plan` does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fem_oed.errors import InputError, at
from fem_oed.io import read_result
from fem_oed.study.names import is_candidate_of
from fem_oed.study.study import Study


@dataclass(frozen=True)
class _Experiment:
    """One experiment of a design's best plan.

    Attributes:
        variables: The value of each variable, in SI. A programme has a list of levels.
        positions: Where refinement put each chosen sensor, in m. It is empty without refinement.
    """

    variables: dict[str, Any]
    positions: dict[str, list[float]]


def under_best_plans(
    studies: Sequence[Study], result: Path, *, run: int | None = None
) -> list[Study]:
    """Fix the variables of studies at a design's best plan, and move any sensors that it moved.

    Args:
        studies: The studies to change.
        result: The result.json of a design, or its folder.
        run: The number, from 1, of the plan's experiment that all the studies take. Without it, a
            plan of several experiments needs as many studies, which take them in turn.

    Returns:
        A changed copy of each study.

    Raises:
        InputError: If the result does not single out an experiment for each study.
    """
    with at(f"--plan {result}"):
        experiments = _assign(_read_best_experiments(result), len(studies), run)
        return [
            _apply(experiment, study)
            for experiment, study in zip(experiments, studies, strict=True)
        ]


def _read_best_experiments(result: Path) -> list[_Experiment]:
    """Read the experiments of the best plan, on which all the result's designs must agree."""
    file = result / "result.json" if result.is_dir() else result
    by_design = read_result(file, "design", _experiments_by_design)
    if not by_design:
        raise InputError("holds no design")
    first, *others = by_design
    if any(experiments != first for experiments in others):
        raise InputError("its designs have different best plans; fix the variables with --set")
    return first


def _experiments_by_design(document: Any) -> list[list[_Experiment]]:
    by_design = []
    for design in document["designs"]:
        entries = design["best"].get("experiments") or [design["best"]]
        by_design.append([_experiment(entry) for entry in entries])
    return by_design


def _experiment(entry: Mapping[str, Any]) -> _Experiment:
    positions = entry["positions"] if entry["refined"] else {}
    return _Experiment(dict(entry["variables"]), dict(positions))


def _assign(experiments: list[_Experiment], study_count: int, run: int | None) -> list[_Experiment]:
    """Return the experiment that each study takes."""
    if run is not None:
        if not 1 <= run <= len(experiments):
            raise InputError(f"--run: expected 1 to {len(experiments)}, got {run}")
        return [experiments[run - 1]] * study_count
    if len(experiments) == 1:
        return experiments * study_count
    if len(experiments) != study_count:
        raise InputError(
            f"has {len(experiments)} runs; choose one with --run N, or give fit a study for each"
        )
    return experiments


def _apply(experiment: _Experiment, study: Study) -> Study:
    sensors = []
    for sensor in study.source.get("sensors", ()):
        sensors += _moved_candidates(sensor, experiment.positions) or [sensor]
    return study.replace(sensors=sensors).set(**experiment.variables)


def _moved_candidates(
    sensor: Mapping[str, Any], positions: Mapping[str, list[float]]
) -> list[dict[str, Any]]:
    """Return a sensor's table for each candidate that refinement moved along this sensor's line."""
    if "along" not in sensor:
        return []
    shared = {key: value for key, value in sensor.items() if key != "along"}
    return [
        shared | {"name": name, "at": position}
        for name, position in positions.items()
        if is_candidate_of(name, sensor["name"])
    ]
