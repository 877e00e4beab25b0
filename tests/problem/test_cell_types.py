"""Hexahedra, mixed cells, and cells that are not valid."""

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from conftest import slow
from dolfinx import mesh as meshes
from mesh_writing import FLOW, THICKNESS, grid, last_readings, steady_wall, turned, write_gmsh

import fem_oed
from fem_oed.problem.geometry.gmsh import read_gmsh

PRISMS = [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]  # of a hexahedron
FACES = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]


@pytest.fixture
def distorted(tmp_path):
    """A Gmsh file of hexahedra that are not parallelepipeds, and are turned every way."""
    points, cells = grid(4, 3, 3, distortion=0.25)
    return write_gmsh(tmp_path / "wall.msh", points, {"hexahedron": turned(cells)})


def assert_fills_the_wall(section):
    """Check the groups' sizes. A crack between cells would add to the surface."""
    assert [section.volume(section.regions[tag]) for tag in "12"] == pytest.approx([0.1, 0.1])
    assert [section.area(section.boundaries[tag]) for tag in "12"] == pytest.approx([1, 1])
    assert section.area(section.surface) == pytest.approx(2 + 2 * (section.dim - 1) * THICKNESS)


def test_distorted_hexahedra_have_the_walls_volume_and_areas(distorted):
    section = read_gmsh(distorted, 1.0)
    assert section.cell_type == "hexahedron"
    assert_fills_the_wall(section)


def test_the_rule_on_quadrilateral_facets_integrates_a_polynomial(distorted):
    section = read_gmsh(distorted, 1.0)
    cells, reference, weights = section.facet_quadrature(section.boundaries["1"], 4)
    positions, _ = section.map(cells.repeat(weights.shape[1]), reference.reshape(-1, 3))
    _, y, z = positions.T
    assert weights.ravel() @ (y**3 * z) == pytest.approx(1 / 8, rel=1e-12)


def test_points_are_found_in_distorted_hexahedra(distorted):
    section = read_gmsh(distorted, 1.0)
    points = np.random.default_rng(0).uniform(-0.1, 1.1, (3000, 3)) * [THICKNESS, 1, 1]
    points = np.vstack([points, section.points])
    is_inside = ((points >= 0) & (points <= [THICKNESS, 1, 1])).all(axis=1)
    cells, reference = section.locate(points)
    assert np.array_equal(cells >= 0, is_inside)
    positions, _ = section.map(cells[is_inside], reference[is_inside])
    assert positions == pytest.approx(points[is_inside], abs=1e-12)


@pytest.mark.parametrize("degree", [1, slow(2), slow(3)])
def test_hexahedra_hold_a_linear_field_exactly(degree, distorted, tmp_path):
    inside = {"name": "T", "field": "T", "at": [0.03, 0.4, 0.7]}
    mean = {"name": "mean", "field": "T", "on": "2"}
    result = fem_oed.simulate(steady_wall(distorted, inside, mean, degree=degree), fields=True)
    found = {name: series[-1] for name, series in result.readings.items()}
    assert found == pytest.approx({"q": FLOW, "T": 293 - FLOW * 0.03 / 0.5, "mean": 273}, rel=1e-8)

    result.save(tmp_path / "out")
    frame = meshio.read(tmp_path / "out/fields/050.vtu")
    expected = np.interp(frame.points[:, 0], [0, 0.1, 0.2], [293, 293 - FLOW / 5, 273])
    assert frame.point_data["T"] == pytest.approx(expected, abs=1e-4)
    # In VTK's order, these four edges of a cell point the same way.
    vertices = (frame.points / [0.15, 1, 1])[frame.cells_dict["hexahedron"]]
    edges = vertices[:, [1, 2, 5, 6]] - vertices[:, [0, 3, 4, 7]]
    assert (edges @ edges.swapaxes(1, 2) > 0).all()


@pytest.mark.slow
def test_cubic_hexahedra_hold_a_cubic_field_however_they_are_turned(distorted):
    # The nodes inside an edge or a face have another order in each of the cells that share it.
    exact = "280 + 100*x^3 + 5*y^2*z"
    source = "-(600*x + 10*z)"
    points = np.random.default_rng(0).uniform(0, 1, (5, 3)) * [THICKNESS, 1, 1]
    section = read_gmsh(distorted, 1.0)
    whole = {"all": np.arange(len(section.cells))}
    study = fem_oed.Study(
        duration=1,
        model={
            "physics": "heat",
            "mesh": fem_oed.Section(
                "hexahedron", section.points, section.cells, whole, {"all": section.surface}
            ),
            "initial": "steady",
            "degree": 3,
        },
        materials={"all": {"conductivity": 1, "heat_capacity": 1e6, "heat_source": source}},
        boundaries={"all": {"T": exact}},
        sensors=[
            {"name": f"T{i}", "field": "T", "at": at, "every": 1}
            for i, at in enumerate(points.tolist())
        ],
    )
    x, y, z = points.T
    found = list(last_readings(study).values())
    assert found == pytest.approx(280 + 100 * x**3 + 5 * y**2 * z, abs=1e-5)


@pytest.mark.slow
def test_distorted_hexahedra_keep_the_rain_that_they_draw_in(distorted):
    laws = {
        "conductivity": 0.5,
        "heat_capacity": 1e6,
        "moisture_content": "50*RH",
        "vapour_permeability": 1e-11,
        "liquid_diffusivity": 1e-7,
    }
    sensors = [
        {"name": "stored", "field": "moisture_mass"},
        {"name": "drawn", "field": "water_flux", "on": "1", "cumulative": True},
        {"name": "lost", "field": "run_off", "on": "1", "cumulative": True},
    ]
    study = fem_oed.Study(
        duration=3600,
        model={"physics": "hygrothermal", "mesh": distorted, "initial": {"T": 293, "RH": 0.5}},
        materials={"1": laws, "2": laws},
        boundaries={"1": {"T": 293, "rain": 4e-4}},
        sensors=[sensor | {"every": 3600} for sensor in sensors],
    )
    found = last_readings(study)
    assert found["stored"] - 25 * THICKNESS == pytest.approx(found["drawn"], rel=1e-3)
    assert found["lost"] > 0.1
    assert found["drawn"] + found["lost"] == pytest.approx(4e-4 * 3600, rel=1e-4)


def test_a_dolfinx_mesh_of_hexahedra_is_copied_and_a_tangled_one_refused():
    corners = [[0, 0, 0], [1, 2, 3]]
    mesh = meshes.create_box(MPI.COMM_SELF, corners, [2, 2, 2], meshes.CellType.hexahedron)
    top = meshes.locate_entities_boundary(mesh, 2, lambda x: np.isclose(x[2], 3))
    tags = meshes.meshtags(mesh, 2, top, 7)
    section = fem_oed.Section.from_dolfinx(
        mesh, materials="a", facet_tags=tags, boundaries={"top": 7}
    )
    assert section.volume(section.regions["a"]) == pytest.approx(6)
    assert section.area(section.boundaries["top"]) == pytest.approx(2)
    assert section.outward_normals(section.boundaries["top"])[:, 2] == pytest.approx(1)

    mesh.geometry.x[np.isclose(mesh.geometry.x, [0.5, 1, 1.5]).all(axis=1)] = [0.9, 1.8, 2.7]
    with pytest.raises(fem_oed.InputError, match="1 tangled cell"):
        fem_oed.Section.from_dolfinx(mesh, materials="a")


def test_triangles_among_quadrilaterals_give_the_walls_flow(tmp_path):
    points, cells = grid(4, 3, distortion=0.3)
    mixed = {"quad": cells[::2], "triangle": cells[1::2, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)}
    path = write_gmsh(tmp_path / "wall.msh", points, mixed)
    assert_fills_the_wall(read_gmsh(path, 1.0))
    assert last_readings(steady_wall(path))["q"] == pytest.approx(FLOW)


@pytest.mark.parametrize("first_vertex", range(4))
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("moved_to", [(0.01, 0.1), (0.025, 0.25)], ids=["reflex", "straight"])
def test_a_quadrilateral_that_is_not_convex_is_cut_inside(
    moved_to, direction, first_vertex, tmp_path
):
    points, cells = grid(4, 2)
    points[np.isclose(points, [0.05, 0.5]).all(axis=1)] = moved_to
    cells = np.roll(cells[:, ::direction], first_vertex, axis=1)
    assert_fills_the_wall(read_gmsh(write_gmsh(tmp_path / "a.msh", points, {"quad": cells}), 1.0))


def mixed_solids():
    """Return hexahedra, a column of prisms, and a cell of five pyramids and two tetrahedra."""
    points, cells = grid(4, 2, 2, distortion=0.15)
    cells = cells.reshape(4, 2, 2, 8)
    prisms = cells[0, 0][:, PRISMS].reshape(-1, 6)
    last = cells[3, 1, 1]
    pyramids = np.column_stack([last[FACES], np.full(6, len(points))])
    tetrahedra = pyramids[3][[[0, 1, 2, 4], [0, 2, 3, 4]]]  # on the wall's face
    return np.vstack([points, points[last].mean(axis=0)]), {
        "hexahedron": turned(cells.reshape(-1, 8)[2:-1]),
        "wedge": prisms,
        "pyramid": np.delete(pyramids, 3, axis=0),
        "tetra": tetrahedra,
    }


def test_mixed_solids_become_tetrahedra_that_conform(tmp_path):
    section = read_gmsh(write_gmsh(tmp_path / "wall.msh", *mixed_solids()), 1.0)
    assert section.cell_type == "tetrahedron"
    assert_fills_the_wall(section)


def test_a_fault_in_mixed_solids_is_said_to_be_in_their_tetrahedra(tmp_path):
    points, cells = mixed_solids()
    points[-1, 0] += 0.1  # the pyramids' tip, through their base
    with pytest.raises(fem_oed.InputError, match="once split into tetrahedra, it has cells that"):
        read_gmsh(write_gmsh(tmp_path / "wall.msh", points, cells), 1.0)


def test_triangles_against_a_quadrilateral_face_are_refused(tmp_path):
    points, cells = grid(2, 1, 2)
    mixed = {"wedge": cells[0][PRISMS], "hexahedron": cells[1:]}
    with pytest.raises(fem_oed.InputError, match="do not conform; join them with pyramids"):
        read_gmsh(write_gmsh(tmp_path / "wall.msh", points, mixed), 1.0)


@pytest.mark.parametrize(
    ("kind", "counts", "order", "cause"),
    [
        ("hexahedron", (4, 1, 1), [1, 0, 2, 3, 4, 5, 6, 7], "1 tangled cell"),
        ("hexahedron", (4, 1, 1), [0, 1, 2, 2, 4, 5, 6, 6], "1 tangled cell"),
        ("hexahedron", (4, 1, 1), [0, 1, 2, 3, 0, 1, 2, 3], "cell of no size"),
        ("quad", (4, 1), [1, 0, 2, 3], "cells that overlap"),
    ],
)
def test_a_tangled_cell_is_refused_with_its_place(kind, counts, order, cause, tmp_path):
    points, cells = grid(*counts)
    cells[1] = cells[1, order]
    with pytest.raises(fem_oed.InputError, match=rf"{cause}.* near \[0\.(0[5-9]|1,)"):
        read_gmsh(write_gmsh(tmp_path / "wall.msh", points, {kind: cells}), 1.0)


@pytest.mark.parametrize(
    ("kind", "counts"), [("quad", (4, 1)), ("triangle", (4, 1)), ("hexahedron", (4, 1, 1))]
)
def test_an_inverted_cell_is_refused(kind, counts, tmp_path):
    points, cells = grid(*counts)
    points[np.isclose(points[:, 0], 0.05), 0] = 0.12  # beyond the next nodes, at 0.1
    if kind == "triangle":
        cells = cells[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    with pytest.raises(fem_oed.InputError, match="cells that overlap near"):
        read_gmsh(write_gmsh(tmp_path / "wall.msh", points, {kind: cells}), 1.0)
