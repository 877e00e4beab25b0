"""Put a design's best plan into its study."""

from pathlib import Path
from typing import Any

from fem_oed.errors import InputError, at
from fem_oed.study.stored import read_result
from fem_oed.study.study import Study


def _best_plans(result: Any) -> list[tuple[dict[str, float], dict[str, list[float]]]]:
    """Each design's variables, and the positions that refinement gave its sensors."""
    bests = [design["best"] for design in result["designs"]]
    return [(dict(best["variables"]), dict(best["positions"] if best["refined"] else {})) for best in bests]


def under_best_plan(study: Study, result: Path) -> Study:
    """The study with its variables fixed, and any sensors that refinement moved at their new places."""
    with at(f"--plan {result}"):
        plans = read_result(result / "result.json" if result.is_dir() else result, "design", _best_plans)
        if not plans:
            raise InputError("holds no design")
        if any(plan != plans[0] for plan in plans):
            raise InputError("its designs have different best plans; fix the variables with --set")
    variables, positions = plans[0]
    sensors = []
    for sensor in study.source.get("sensors", ()):
        names = [name for name in positions if "along" in sensor and name.rpartition("[")[0] == sensor["name"]]
        rest = {key: value for key, value in sensor.items() if key != "along"}
        sensors += [rest | {"name": name, "at": positions[name]} for name in names] or [sensor]
    with at(f"--plan {result}"):
        return study.replace(sensors=sensors).set(**variables)
