"""Results as result.json: strict JSON, all SI."""

import json
import math
import platform
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
from pydantic import BaseModel

from fem_oed.doe import DesignOutcome, OptimalDesign
from fem_oed.estimation import FitOutcome
from fem_oed.io import FORMAT
from fem_oed.problem import Section
from fem_oed.runtime import versions
from fem_oed.workflows import MonteCarloSummary, VerifyOutcome


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if is_dataclass(value) and not isinstance(value, Section):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping | BaseModel):
        return {str(key): _plain(entry) for key, entry in dict(value).items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def _trial(trial: MonteCarloSummary) -> dict[str, Any]:
    return _plain(trial) | {"failed": trial.failed}


def _answer(result: DesignOutcome, answer: OptimalDesign) -> dict[str, Any]:
    status = answer.ranking.status
    entry = {
        **{
            key: getattr(answer, key)
            for key in ("name", "estimate", "rank", "identifiable", "trade_offs", "fix")
        },
        **{
            key: getattr(answer, key)
            for key in ("values", "quantities", "best", "robust", "target", "noise")
        },
        "search": answer.search,
        "windows": [
            {"start": start, "criterion": value} for start, value in answer.evidence.windows.items()
        ],
        "gain": [
            {"count": count, "criterion": value, "sensors": answer.evidence.gain_sensors[count]}
            for count, value in answer.evidence.gain.items()
        ],
        "plans": {kind: (status == kind).sum() for kind in ("ok", "infeasible", "failed")},
        "ruled_out": answer.ranking.ruled_out,
    }
    if isinstance(result, VerifyOutcome) and (trial := result.at_best.get(answer.name)):
        entry |= {
            key: getattr(trial, key)
            for key in ("rmse", "predicted", "coverage", "runs", "failed", "failures")
        }
        entry["over"] = [_trial(other) for other in result.series[answer.name]]
    return entry


def document(result: DesignOutcome | FitOutcome) -> str:
    """The text of result.json."""
    if isinstance(result, FitOutcome):
        studies = [problem.study.source for problem in result.problems]
        body = {
            "command": "fit",
            "converged": True,
            **{
                key: getattr(result, key)
                for key in (
                    "estimates",
                    "quantities",
                    "sensor_estimates",
                    "trade_offs",
                    "noise_model",
                )
            },
            **{
                key: getattr(result, key)
                for key in ("profiled", "iterations", "starts", "starts_agreeing")
            },
            **{key: getattr(result, key) for key in ("further_starts", "verdict", "noise")},
            "covariance": {
                "parameters": result.identified,
                "matrix": result.covariance,
                "under_noise": result.covariance_under_noise,
            },
            "correlation": {"parameters": result.identified, "matrix": result.correlation},
            "residuals": {
                name: {"count": len(series.times), "rms": series.rms, "lag_one": series.lag_one}
                for name, series in result.residuals.items()
            },
            "held_out": {
                name: {
                    "count": len(each.times),
                    "rms": each.rms,
                    "bias": each.bias,
                    "coverage": each.coverage,
                }
                for name, each in result.predictions.items()
            },
            "study": studies[0],
            "other_studies": studies[1:],
        }
    else:
        body = {
            **(
                {"command": "verify", "seed": result.seed, "over": result.over}
                if isinstance(result, VerifyOutcome)
                else {"command": "design"}
            ),
            "designs": [_answer(result, answer) for answer in result.designs.values()],
            "unanswered": result.unanswered,
            "solves": result.solves,
            "study": result.problem.study.source,
        }
    engine = {name.lower(): found for name, found in versions().items()}
    used = {"fem-oed": version("fem-oed"), **engine, "python": platform.python_version()}
    whole = {"format": FORMAT, **body, "warnings": result.warnings, "versions": used}
    whole["estimated_error"] = result.estimated_error
    return json.dumps(_plain(whole), indent=1, allow_nan=False, ensure_ascii=False) + "\n"
