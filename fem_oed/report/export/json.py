"""result.json: a result as strict JSON, in SI.

Each record spells out its own keys in `to_dict`. This file adds the keys that all commands share.
"""

import inspect
import json
import math
import platform
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
from pydantic import BaseModel

from fem_oed.doe import DesignOutcome
from fem_oed.estimation import FitOutcome
from fem_oed.io import RESULT_FORMAT
from fem_oed.problem import PdeProblem, Section
from fem_oed.runtime import versions


def result_json(result: DesignOutcome | FitOutcome) -> str:
    """Return the text of result.json for the result of `design`, `verify` or `fit`."""
    document = {
        "format": RESULT_FORMAT,
        **result.to_dict(),
        "warnings": result.warnings,
        "versions": _versions(),
        "estimated_error": result.estimated_error,
        "spatial_error": result.spatial_error,
    }
    problems = result.problems if isinstance(result, FitOutcome) else [result.problem]
    records = [each.refinement for each in problems if isinstance(each, PdeProblem)]
    if any(records):
        document["meshes"] = [record.to_dict() if record else None for record in records]
    return json.dumps(_to_json(document), indent=1, allow_nan=False, ensure_ascii=False) + "\n"


def _versions() -> dict[str, str]:
    libraries = {name.lower(): number for name, number in versions().items()}
    return {"fem-oed": version("fem-oed"), **libraries, "python": platform.python_version()}


def _to_json(value: Any) -> Any:
    """Convert a value to the types that JSON has. A number that is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        return _to_json(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _to_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_to_json(entry) for entry in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    return _describe(value)


def _describe(value: Any) -> Any:
    """Describe an object that a study made in Python holds, such as a path, a mesh or a physics."""
    if isinstance(value, BaseModel):
        return _to_json(dict(value))
    if is_dataclass(value) and not isinstance(value, Section):
        return _to_json({field.name: getattr(value, field.name) for field in fields(value)})
    if inspect.isroutine(value):
        return value.__name__  # its text would hold an address, which changes from run to run
    return str(value)
