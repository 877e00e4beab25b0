"""Check that the materials, the boundaries and the sensors fit the groups of the mesh."""

import numpy as np

from fem_oed.errors import InputError, listed, unknown
from fem_oed.problem.geometry.mesh import Section
from fem_oed.problem.pde import PdeProblem
from fem_oed.study import Layer

_LARGEST_LIKELY_SIZE = 40.0  # m: a larger building detail was most likely drawn in mm
_ROUND_OFF = 1e-9  # of the mesh's size


def check_geometry(problem: PdeProblem) -> None:
    """Refuse a cell without exactly one material, and a boundary that is missing or ambiguous."""
    _check_material_names(problem)
    _check_revolution(problem)
    _check_one_material_per_cell(problem)
    _check_boundaries(problem)
    _warn_of_size(problem)


def _check_material_names(problem: PdeProblem) -> None:
    study = problem.study
    regions = problem.section.regions
    for i, layer in enumerate(study.model.layers or ()):
        if isinstance(layer, Layer) and layer.material not in study.materials:
            cause = unknown("material", layer.material, problem.as_written.materials)
            raise InputError(f"model.layers[{i}].material: {cause}")
    for name in study.materials:
        if name in regions:
            continue
        if problem.detail:
            problem.warnings.append(f'The material "{name}" is nowhere in the detail.')
            continue
        if not problem.wall:
            raise InputError(
                f"materials.{name}: the mesh has no such group; its regions are {listed(regions)}"
            )
        problem.warnings.append(f'The material "{name}" is in no layer.')


def _check_revolution(problem: PdeProblem) -> None:
    """Check that a cylinder or a sphere can be made from the wall or the mesh."""
    model = problem.study.model
    if model.geometry == "plane":
        return
    if problem.wall:
        if not model.inner_radius and problem.study.boundaries.get("left"):
            raise InputError(
                "boundaries.left: is the centre, which has no area; "
                "give model.inner_radius, or a heat_source"
            )
        return
    if model.geometry != "cylinder" or problem.dimension != 2:
        raise InputError(
            'model.geometry: with a mesh it can only be "cylinder", '
            "which turns a 2-D one about the y axis"
        )
    points = problem.section.points
    least_radius = points[:, 0].min()
    if least_radius < -_ROUND_OFF * np.ptp(points):
        raise InputError(
            f"model.geometry: x is then the radius, but the mesh reaches x = {least_radius:g} m"
        )


def _check_one_material_per_cell(problem: PdeProblem) -> None:
    section = problem.section
    material_count = np.zeros(len(section.cells), dtype=int)
    for region in problem.materials:
        material_count[section.regions[region]] += 1
    _refuse_cells(section, material_count == 0, "no material")
    _refuse_cells(section, material_count > 1, "two materials")


def _refuse_cells(section: Section, is_wrong: np.ndarray, cause: str) -> None:
    if not is_wrong.any():
        return
    groups = [name for name, cells in section.regions.items() if is_wrong[cells].any()]
    raise InputError(
        f"materials: {is_wrong.sum()} cells of the mesh have {cause}; "
        f"they are in {listed(groups) or 'no group'}"
    )


def _check_boundaries(problem: PdeProblem) -> None:
    study = problem.study
    section = problem.section
    with_condition = {f"boundaries.{name}": name for name in study.boundaries}
    with_sensor = {f"sensors[{i}].on": s.on for i, s in enumerate(study.sensors) if s.on}
    for key, name in (with_condition | with_sensor).items():
        _require_boundary(section, key, name)

    groups = [section.boundaries[name] for name in study.boundaries]
    facets = np.vstack([np.empty((0, 2)), *groups])
    if len(np.unique(facets, axis=0)) < len(facets):
        raise InputError(
            "boundaries: two of these groups share a facet, which can have only one condition"
        )

    cameras = {f"sensors[{i}].on" for i, sensor in enumerate(study.sensors) if sensor.region}
    for key, name in with_sensor.items():
        if name in study.boundaries or key in cameras:
            continue
        for other in study.boundaries:
            if _facets_of(section, name) & _facets_of(section, other):
                raise InputError(
                    f'{key}: "{name}" overlaps "{other}", and would read no flow; '
                    "split the groups so that they share no facet, and give each its condition"
                )


def _require_boundary(section: Section, key: str, name: str) -> None:
    if name in section.interfaces:
        raise InputError(
            f'{key}: the group "{name}" lies inside the mesh, and a boundary must be on its surface'
        )
    if name not in section.boundaries:
        known = listed(section.boundaries) or "none"
        raise InputError(f'{key}: there is no boundary "{name}"; there are {known}')


def _facets_of(section: Section, boundary: str) -> set[tuple[int, ...]]:
    return set(map(tuple, section.boundaries[boundary]))


def _warn_of_size(problem: PdeProblem) -> None:
    study = problem.study
    if problem.wall or study.model.mesh_unit or study.dimensionless:
        return
    size = np.ptp(problem.section.points, axis=0).max()
    if size > _LARGEST_LIKELY_SIZE:
        remedy = 'write lengths as "20 mm"' if problem.detail else 'set mesh_unit = "mm"'
        problem.warnings.append(f"The mesh is {size:g} m across. If it was drawn in mm, {remedy}.")
