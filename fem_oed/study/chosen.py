"""Put a design's best plan into its study."""

import json
from pathlib import Path

from fem_oed.errors import InputError, at
from fem_oed.measurements.text import decode, read_bytes
from fem_oed.study.study import Study


def under_best_plan(study: Study, result: Path) -> Study:
    """The study with its variables fixed, and any sensors that refinement moved at their new places."""
    with at(f"--plan {result}"):
        text, _ = decode(read_bytes(result / "result.json" if result.is_dir() else result, megabytes=100))
        try:
            bests = [design["best"] for design in json.loads(text)["designs"]]
            plans = [(dict(best["variables"]), dict(best["positions"] if best["refined"] else {})) for best in bests]
            variables, positions = plans[0]
        except (ValueError, LookupError, TypeError):
            raise InputError('is not a result.json from "fem-oed design"') from None
        if any(plan != plans[0] for plan in plans):
            raise InputError("its designs have different best plans; fix the variables with --set")
    sensors = []
    for sensor in study.source.get("sensors", ()):
        names = [name for name in positions if "along" in sensor and name.rpartition("[")[0] == sensor["name"]]
        rest = {key: value for key, value in sensor.items() if key != "along"}
        sensors += [rest | {"name": name, "at": positions[name]} for name in names] or [sensor]
    return study.replace(sensors=sensors).set(**variables)
