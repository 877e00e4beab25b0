"""One material by itself, bundled or from a DELPHIN file: its properties, and its curves."""

import io
from pathlib import Path

import numpy as np

from fem_oed.errors import InputError, listed
from fem_oed.problem import PdeProblem, bind_pde, bundled_materials, law_values
from fem_oed.report.text.section import Passage
from fem_oed.study import Study

_MATERIAL = "it"  # its name in the study that is made up to hold it
_ROOM_TEMPERATURE = 293.15
_HUMIDITIES = np.array([0.01, 0.5, 0.8, 0.95, 0.99999])  # from nearly dry to nearly saturated
_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
_PICTURE_DPI = 150


def material_catalogue() -> Passage:
    """List the bundled materials, each with the source of its values."""
    rows = [[name, material["source"]] for name, material in bundled_materials().items()]
    return Passage(
        "Bundled materials",
        table=[["name", "source"], *rows],
        remarks=['Use one with from = "NAME".'],
    )


def material_problem(source: str) -> PdeProblem:
    """Make a wall of one material, so that its laws can be evaluated.

    Args:
        source: A bundled material's name, or the path of a DELPHIN file.

    Returns:
        A hygrothermal problem, or one of heat alone, with a warning, if moisture laws are missing.

    Raises:
        InputError: If the material is unknown, or does not serve even for heat.
    """
    # The messages name keys of the made-up study, which the user has never seen.
    key = f"materials.{_MATERIAL}."
    try:
        dry_wall = _wall(source, "heat", {"T": _ROOM_TEMPERATURE})
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{key}from: ")) from None
    try:
        return _wall(source, "hygrothermal", {"T": _ROOM_TEMPERATURE, "RH": 0.5})
    except InputError as error:
        reason = str(error).removeprefix(key)
        dry_wall.warnings.append(f"It serves for heat alone, as it stands: {reason}")
        return dry_wall


def _wall(source: str, physics: str, initial: dict[str, float]) -> PdeProblem:
    layers = [{"material": _MATERIAL, "thickness": 1.0}]
    study = Study(
        title=Path(source).stem,
        duration=1.0,
        model={"physics": physics, "layers": layers, "initial": initial},
        materials={_MATERIAL: {"from": source}},
    )
    return bind_pde(study)


def material_properties(problem: PdeProblem) -> Passage:
    """Tabulate the laws of a `material_problem` at 20 °C and at some humidities."""
    if "RH" in problem.physics.fields:
        states = {"RH": _HUMIDITIES}
        titles = [f"{100 * humidity:.0f} % RH" for humidity in _HUMIDITIES]
    else:
        states = {"T": np.array([_ROOM_TEMPERATURE])}
        titles = ["dry"]
    table = [["at 20 degC", "unit", *titles]]
    for component in problem.materials[_MATERIAL].components:
        unit = problem.physics.properties[component.key].unit or ""
        values = law_values(problem, _MATERIAL, component.law, np.empty(0), states)
        table.append([component.label, unit, *(f"{value:.4g}" for value in values)])
    name = problem.study.title
    source = bundled_materials().get(name, {}).get("source")
    return Passage(name, [source] if source else [], table, problem.warnings)


def material_picture(problem: PdeProblem, suffix: str) -> bytes:
    """Draw the laws of a `material_problem`, and return the content of the picture's file.

    Raises:
        InputError: If `suffix` is not ".png", ".pdf" or ".svg".
    """
    from fem_oed.report.figures._laws import material_curves  # loads Matplotlib

    if suffix not in _PICTURE_SUFFIXES:
        raise InputError(f"--out: expected a file that ends in one of {listed(_PICTURE_SUFFIXES)}")
    content = io.BytesIO()
    material_curves(problem).savefig(content, format=suffix.removeprefix("."), dpi=_PICTURE_DPI)
    return content.getvalue()
