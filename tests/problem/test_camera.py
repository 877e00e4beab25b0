"""A camera's pixels: where they land on a boundary, and what they read there."""

from mpi4py import MPI

import numpy as np
import pytest
from conftest import bundled
from dolfinx import mesh

import fem_oed
from fem_oed.problem import bind, expand_sensors

CAMERA = {"name": "camera", "field": "T", "noise": 0.1, "every": 3600}


def unit_box(cell_type, shear=0.0):
    """Return a unit square or cube, whose face x = 0 is "front". With y = 0 it makes "corner"."""
    kind = mesh.CellType[cell_type]
    if mesh.cell_dim(kind) == 2:
        box = mesh.create_unit_square(MPI.COMM_SELF, 3, 3, kind)
    else:
        box = mesh.create_unit_cube(MPI.COMM_SELF, 3, 3, 3, kind)
    dim = box.topology.dim
    front, side = (
        mesh.locate_entities_boundary(box, dim - 1, lambda x, axis=axis: np.isclose(x[axis], 0))
        for axis in (0, 1)
    )
    box.geometry.x[:, 0] += shear * box.geometry.x[:, 1]
    sections = {}
    for name, facets in {"front": front, "corner": np.union1d(front, side)}.items():
        tags = mesh.meshtags(box, dim - 1, facets, 1)
        sections[name] = fem_oed.Section.from_dolfinx(
            box, materials="m", boundaries={name: 1}, facet_tags=tags
        )
    return sections


def pixels(cell_type, on, start, to, count, *, shear=0.0, **keys):
    """Return the positions of a camera's pixels by name, and the warnings."""
    region = {"from": start, "to": to, "count": count}
    study = fem_oed.Study(
        duration=3600,
        model={"physics": "heat", "mesh": unit_box(cell_type, shear)[on], "initial": {"T": 293}},
        materials={"m": {"conductivity": 1, "heat_capacity": 1e6}},
        boundaries={on: {"heat_flux": 10}},
        sensors=[CAMERA | {"on": on, "region": region} | keys],
    )
    problem = bind(study)
    points = {probe.name: probe.point for probe in expand_sensors(problem)}
    assert (problem.section.locate(np.array(list(points.values())))[0] >= 0).all()
    return points, [warning for warning in problem.warnings if "camera" in warning]


@pytest.mark.parametrize("cell_type", ["tetrahedron", "hexahedron"])
@pytest.mark.parametrize(("near", "far"), [(0, 0), (-2, -2), (0.5, 0.5), (-1, 2)])
def test_a_flat_grid_is_projected_onto_a_slanted_face(cell_type, near, far):
    points, warnings = pixels(cell_type, "front", [near, 0, 0], [far, 1, 1], [1, 5, 4], shear=0.3)
    expected = [(0.3 * y, y, z) for y in np.linspace(0, 1, 5) for z in np.linspace(0, 1, 4)]
    assert np.array(list(points.values())) == pytest.approx(np.array(expected))
    assert not warnings


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_pixels_that_miss_are_left_out_and_the_others_keep_their_numbers(cell_type):
    points, (warning,) = pixels(cell_type, "front", [0, -0.5], [0, 1.5], [1, 5])
    assert points == {"camera[1]": (0, 0), "camera[2]": (0, 0.5), "camera[3]": (0, 1)}
    assert warning.startswith('2 pixels of "camera" miss "front"')


def test_a_box_around_a_corner_puts_a_grid_on_each_face():
    points, warnings = pixels("tetrahedron", "corner", [-0.1, -0.1, 0], [0.9, 0.9, 1], [3, 3, 2])
    on_front = {(0, y, z) for y in (0.4, 0.9) for z in (0, 1)}
    on_side = {(x, 0, z) for x in (0.4, 0.9) for z in (0, 1)}
    assert {tuple(np.round(point, 9)) for point in points.values()} == on_front | on_side
    assert not warnings


def test_a_face_midway_between_two_layers_of_the_grid_gets_each_pixel_once():
    points, _ = pixels("triangle", "front", [-0.5, 0], [0.5, 1], [2, 3])
    assert sorted(points.values()) == [(0, 0), (0, 0.5), (0, 1)]


@pytest.mark.parametrize(
    ("start", "to", "keys", "message"),
    [
        ([0, 2], [0, 3], {}, r'sensors\[0\].region: no pixel of "camera" meets "front"'),
        ([0.2, 0], [0.8, 1], {}, r"no pixel"),
        ([0, 0], [0, 1], {"field": "heat_flux"}, r'field: .* "heat_flux" is a flow'),
        ([0, 0], [0, 1], {"position_error": 0.01}, r"position_error: would move a pixel off"),
    ],
)
def test_a_camera_that_makes_no_sense_is_refused(start, to, keys, message):
    with pytest.raises(fem_oed.InputError, match=message):
        pixels("triangle", "front", start, to, [1, 3], **keys)


def test_a_layered_wall_has_no_room_for_a_grid():
    camera = CAMERA | {"on": "left", "region": {"from": [0], "to": [0], "count": [1]}}
    with pytest.raises(fem_oed.InputError, match="single point of a 1-D wall"):
        bind(bundled("board", sensors=[camera], designs=[]))


def test_a_pixel_reads_its_own_point_and_not_the_mean_of_the_boundary():
    region = {"from": [-1, 0], "to": [-1, 0.3], "count": [1, 2]}
    sensors = [CAMERA | {"on": "inside", "region": region}]
    sensors += [CAMERA | {"name": f"at {y}", "at": [0, y]} for y in (0, 0.3)]
    study = bundled("timber_stud", sensors=sensors, designs=[], duration="1 h")
    readings = fem_oed.simulate(study.set(cold="-10 degC", switch="12 h")).readings
    assert readings["camera[0]"] == pytest.approx(readings["at 0"], abs=1e-9)
    assert readings["camera[1]"] == pytest.approx(readings["at 0.3"], abs=1e-9)
    assert abs(readings["at 0"][0] - readings["at 0.3"][0]) > 0.1
