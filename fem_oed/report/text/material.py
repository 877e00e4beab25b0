"""A bundled material or a DELPHIN file by itself: its properties in a table, and its curves."""

import io
from pathlib import Path

import numpy as np

from fem_oed.errors import InputError, listed
from fem_oed.problem import PdeProblem, bind_pde, bundled_materials, law_values
from fem_oed.report.text.section import Passage
from fem_oed.study import Study

_HUMIDITIES = np.array([0.01, 0.5, 0.8, 0.95, 0.99999])
_FORMATS = (".png", ".pdf", ".svg")


def catalogue() -> Passage:
    """The bundled materials."""
    rows = [[name, material["source"]] for name, material in bundled_materials().items()]
    return Passage(
        "Bundled materials",
        table=[["name", "source"], *rows],
        remarks=['Use one with from = "NAME".'],
    )


def alone(source: str) -> PdeProblem:
    """A wall of just this material; a dry one if it has no moisture laws."""

    def wall(physics: str, **initial: float) -> PdeProblem:
        model = {
            "physics": physics,
            "layers": [{"material": "it", "thickness": 1.0}],
            "initial": initial,
        }
        return bind_pde(
            Study(
                title=Path(source).stem,
                duration=1.0,
                model=model,
                materials={"it": {"from": source}},
            )
        )

    try:
        dry = wall("heat", T=293.15)
    except InputError as error:
        raise InputError(str(error).removeprefix("materials.it.from: ")) from None
    try:
        return wall("hygrothermal", T=293.15, RH=0.5)
    except InputError as error:
        dry.warnings.append(
            f"It serves for heat alone, as it stands: {str(error).removeprefix('materials.it.')}"
        )
        return dry


def properties(problem: PdeProblem) -> Passage:
    """At 20 °C, and some humidities."""
    is_moist = "RH" in problem.physics.fields
    along = {"RH": _HUMIDITIES} if is_moist else {"T": np.array([293.15])}
    table = [
        [
            "at 20 degC",
            "unit",
            *([f"{100 * value:.0f} % RH" for value in _HUMIDITIES] if is_moist else ["dry"]),
        ]
    ]
    for key in problem.materials["it"].laws:
        values = law_values(problem, "it", key, np.empty(0), along)
        table.append(
            [key, problem.physics.properties[key].unit or "", *(f"{value:.4g}" for value in values)]
        )
    source = bundled_materials().get(problem.study.title, {}).get("source")
    return Passage(problem.study.title, [source] if source else [], table, problem.warnings)


def curves(problem: PdeProblem, suffix: str) -> bytes:
    """As a picture's file."""
    from fem_oed.report.figures._laws import material_curves

    if suffix not in _FORMATS:
        raise InputError(f"--out: expected a file that ends in one of {listed(_FORMATS)}")
    material_curves(problem).savefig(content := io.BytesIO(), format=suffix[1:], dpi=150)
    return content.getvalue()
