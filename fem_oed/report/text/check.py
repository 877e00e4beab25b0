"""The outcome of `check` in words: what will be solved, how accurately, and at what cost."""

import numpy as np

from fem_oed.problem import PdeProblem, Problem
from fem_oed.report.text.detail import mesh_statements
from fem_oed.report.text.mesh_error import mesh_error_lines
from fem_oed.report.text.phrases import joined
from fem_oed.report.text.section import Passage
from fem_oed.report.text.units import Display
from fem_oed.workflows import CheckOutcome

_UNIT_BY_DIMENSION = {0: "", 1: "m", 2: "m^2", 3: "m^3"}
# A time is given in seconds or in minutes for as long as two digits are enough.
_LONGEST_IN_SECONDS = 99
_LONGEST_IN_MINUTES = 6000


def check_passages(result: CheckOutcome) -> list[Passage]:
    """Return a passage on the study, and one on its mesh if the user supplied that."""
    problem = result.problem
    if isinstance(problem, PdeProblem) and not problem.wall:
        return [_study_passage(result), _mesh_passage(problem)]
    return [_study_passage(result)]


def _study_passage(result: CheckOutcome) -> Passage:
    problem = result.problem
    study = problem.study
    duration = Display(problem).time(problem.duration)
    lines = [
        f"The study is valid: {_model_in_words(problem)}, for {duration}.",
        f"{result.plans:,} plan(s) x {result.rows} set(s) of parameter values, "
        f"{result.sensors:,} sensor(s), {len(study.designs)} design(s), "
        f"sensitivities to {joined(result.tangents) or 'nothing'}.",
        *_trial_lines(result),
        *_error_lines(result),
        _cost_line(result),
    ]
    remarks = []
    if result.failures:
        count = len(result.failures)
        remarks.append(f"{count} of the trial solves failed, as in: {result.failures[0]}.")
    return Passage(study.title or study.label, lines, remarks=remarks)


def _model_in_words(problem: Problem) -> str:
    if not isinstance(problem, PdeProblem):
        return "a simulator of your own"
    layers = problem.study.model.layers
    geometry = f"{len(layers)} layer(s)" if layers else f"a {problem.section.dim}-D mesh"
    if problem.detail:
        geometry = f"a {problem.dimension}-D detail of {len(problem.detail.blocks)} block(s)"
    return f"{type(problem.physics).__name__} on {geometry}"


def _trial_lines(result: CheckOutcome) -> list[str]:
    """Say what solved the trial plans, and how finely."""
    if not isinstance(result.problem, PdeProblem):
        return [f"{result.tried} plan(s) tried."]
    if result.why_not_kernel:
        backend = f"DOLFINx and KSP, since {result.why_not_kernel}"
    elif result.solver == "reduced":
        backend = "a reduced model of the mesh, since it is linear"
    else:
        backend = "the kernel for layered walls"
    return [
        f"It is solved by {backend}.",
        f"{result.tried} plan(s) tried, with up to {result.cells:,} cells and "
        f"{result.steps:,} time steps.",
    ]


def _error_lines(result: CheckOutcome) -> list[str]:
    problem = result.problem
    outputs = "Fisher matrices" if problem.study.designs else "readings"
    tolerance = f"tolerance {problem.study.model.tolerance:g}"
    lines = []
    if result.error is not None:
        if not isinstance(problem, PdeProblem):
            method = "against accurate finite differences"
        elif problem.wall:
            method = "in space and time, by refining"
        else:
            method = "in time, by refining"
        lines.append(f"Error of the {outputs} {method}: {result.error:.1e} ({tolerance}).")
    return lines + mesh_error_lines(result.spatial_estimate, f"the {outputs}")


def _cost_line(result: CheckOutcome) -> str:
    designs = result.problem.study.designs
    line = (
        f"Expect the sweep to take about {_rough_time(result.seconds)} on one rank, "
        f"in about {result.megabytes:.0f} MB a rank"
    )
    if designs and any(programme.is_free for programme in result.problem.programmes.values()):
        line += "; the search for the programme comes on top, and takes some tens of times as long"
    elif any(design.refine for design in designs):
        line += "; refining comes on top"
    return line + "."


def _rough_time(seconds: float) -> str:
    if seconds < _LONGEST_IN_SECONDS:
        return f"{seconds:.2g} s"
    if seconds < _LONGEST_IN_MINUTES:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


def _mesh_passage(problem: PdeProblem) -> Passage:
    """List the size of each group of the mesh, by which a wrong unit or a wrong group shows."""
    section = problem.section
    volume_unit = _UNIT_BY_DIMENSION[section.dim]
    area_unit = _UNIT_BY_DIMENSION[section.dim - 1]
    table = [["group", "is", "size"]]
    for name, cells in section.regions.items():
        table.append([name, "a material", f"{section.volume(cells):.6g} {volume_unit}"])
    for name, facets in section.boundaries.items():
        has_condition = problem.study.boundaries.get(name)
        role = "a boundary" if has_condition else "a boundary, with no condition"
        table.append([name, role, f"{section.area(facets):.6g} {area_unit}"])
    for name in section.interfaces:
        table.append([name, "not all on the surface", ""])
    lines = (
        ["The sizes are of the mesh before it is turned."] if problem.revolved_dimensions else []
    )
    return Passage(
        "Mesh", [*mesh_statements([problem]), *lines], table, [_sealed_remark(problem, area_unit)]
    )


def _sealed_remark(problem: PdeProblem, area_unit: str) -> str:
    """Say how much of the surface has no boundary condition."""
    section = problem.section
    conditions = problem.study.boundaries
    no_facets = section.surface[:0]
    open_facets = [facets for name, facets in section.boundaries.items() if conditions.get(name)]
    open_area = section.area(np.vstack([no_facets, *open_facets]))
    whole_area = section.area(section.surface)
    sealed_area = max(round(whole_area - open_area, 12), 0.0)  # without round-off
    areas = f"{sealed_area:.6g} of {whole_area:.6g} {area_unit}".strip()
    return f"{100 * sealed_area / whole_area:.3g} % of the surface is sealed: {areas}."
