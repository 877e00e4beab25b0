"""2-D and 3-D sections, from Gmsh files and from DOLFINx."""

import json
from dataclasses import replace
from xml.etree import ElementTree

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from conftest import ROOT, run, shared, slow
from dolfinx import mesh as meshes

import fem_oed

BRIDGE = ROOT / "tests/cases/iso10211.toml"
# Gmsh's numbers for the types of a cell and of its facets.
GMSH_CODES = {
    "triangle": (2, 1),
    "quadrilateral": (3, 1),
    "tetrahedron": (4, 2),
    "hexahedron": (5, 3),
}
GMSH_ORDERS = {
    1: [0, 1],
    2: [0, 1, 2],
    3: [0, 1, 3, 2],
    4: [0, 1, 2, 3],
    5: [0, 1, 3, 2, 4, 5, 7, 6],
}
WALL = """
duration = "12 h"
parameters = {{ k = 0.12, c = 4e5, h = 12 }}
model = {{ physics = "heat", {geometry}, initial = {{ T = 293.15 }} }}
materials.a = {{ heat_capacity = "c", conductivity = "k + 5e-4*(T - 293.15)" }}
materials.b = {{ heat_capacity = 1e6, conductivity = 0.8 }}
boundaries.left = {{ h = "h", T_air = "293.15 + 20*sin(t/9000)^2" }}
boundaries.right = {{ T = 293.15 }}
designs = [{{ name = "all", estimate = ["k", "c", "h"] }}]

[[sensors]]
name = "T"
field = "T"
along = {{ from = {start}, to = {end}, count = 13 }}
noise = 0.05
every = "20 min"

[[sensors]]
name = "q"
field = "heat_flux"
on = "right"
noise = {noise}
every = "20 min"
"""


def box(cell_type):
    if cell_type in ("tetrahedron", "hexahedron"):
        corners = [[0, 0, 0], [0.06, 0.02, 0.02]]
        counts = [12, 2, 2] if cell_type == "tetrahedron" else [12, 1, 1]
        return meshes.create_box(MPI.COMM_SELF, corners, counts, meshes.CellType[cell_type])
    return meshes.create_rectangle(
        MPI.COMM_SELF, [[0, 0], [0.06, 0.02]], [12, 2], meshes.CellType[cell_type]
    )


def tagged(mesh):
    """Return a box as a section with the materials and the boundaries of WALL."""

    def tags(dim, first, second):
        ones = meshes.locate_entities(mesh, dim, first)
        twos = meshes.locate_entities(mesh, dim, second)
        entities = np.concatenate([ones, twos])
        values = np.repeat([1, 2], [len(ones), len(twos)])
        order = np.argsort(entities)
        return meshes.meshtags(mesh, dim, entities[order], values[order])

    dim = mesh.topology.dim
    return fem_oed.Section.from_dolfinx(
        mesh,
        cell_tags=tags(dim, lambda x: x[0] < 0.0401, lambda x: x[0] > 0.0399),
        materials={"a": 1, "b": 2},
        facet_tags=tags(dim - 1, lambda x: x[0] < 1e-9, lambda x: x[0] > 0.0599),
        boundaries={"left": 1, "right": 2},
    )


def numbered(rows):
    return [" ".join(map(str, [i, *row])) for i, row in enumerate(rows, 1)]


def write_gmsh(section, path):
    """Write a section in format 2.2, in millimetres."""
    cell_code, facet_code = GMSH_CODES[section.cell_type]
    cells = section.cells[:, GMSH_ORDERS[cell_code]]
    groups = []
    for name, members in section.regions.items():
        groups.append((name, section.dim, cell_code, cells[members]))
    for name, facets in section.boundaries.items():
        vertices = section.facet_vertices(facets)[:, GMSH_ORDERS[facet_code]]
        groups.append((name, section.dim - 1, facet_code, vertices))

    names = []
    elements = []
    for tag, (name, dim, code, members) in enumerate(groups, 1):
        names.append(f'{dim} {tag} "{name}"')
        elements += [[code, 2, tag, tag, *(vertices + 1)] for vertices in members]
    points = np.pad(1000 * section.points, ((0, 0), (0, 3 - section.dim)))
    blocks = {"PhysicalNames": names, "Nodes": numbered(points), "Elements": numbered(elements)}
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for title, rows in blocks.items():
        lines += [f"${title}", str(len(rows)), *rows, f"$End{title}"]
    path.write_text("\n".join(lines) + "\n")


@pytest.fixture(scope="module")
def layered_fisher(tmp_path_factory):
    layers = 'layers = [{ material = "a", thickness = 0.04 }, { material = "b", thickness = 0.02 }]'
    path = tmp_path_factory.mktemp("wall") / "wall.toml"
    path.write_text(WALL.format(geometry=layers, start=0, end=0.06, noise=0.1))
    return fem_oed.design(fem_oed.load(path)).designs["all"].best.fisher


@pytest.mark.parametrize(
    "cell_type", ["triangle", slow("quadrilateral"), slow("tetrahedron"), slow("hexahedron")]
)
def test_a_meshed_wall_gives_the_layered_fisher_matrix_on_one_rank_and_on_two(
    cell_type, layered_fisher, tmp_path
):
    section = tagged(box(cell_type))
    write_gmsh(section, tmp_path / "wall.msh")
    # The sensors lie along the middle, so any partition's boundary has some of them.
    across = [0.01] * (section.dim - 1)
    geometry = 'mesh = "wall.msh", mesh_unit = "mm"'
    noise = 0.1 * 0.02 ** len(across)  # the flow is through the whole face, and not per area
    (tmp_path / "wall.toml").write_text(
        WALL.format(geometry=geometry, start=[0, *across], end=[0.06, *across], noise=noise)
    )
    from_file = fem_oed.load(tmp_path / "wall.toml")
    own_mesh = from_file.replace(
        model={"physics": "heat", "mesh": section, "initial": {"T": 293.15}}
    )
    serial = fem_oed.design(own_mesh).designs["all"].best.fisher
    run("design", "wall.toml", "--no-report", "--ranks-per-plan", 2, cwd=tmp_path, ranks=2)
    split = json.loads((tmp_path / "wall/result.json").read_text())["designs"][0]["best"]["fisher"]
    sizes = np.sqrt(np.outer(np.diag(layered_fisher), np.diag(layered_fisher)))
    for fisher in (serial, split):
        assert np.abs((fisher - layered_fisher) / sizes).max() < 1e-3


def test_iso_10211_case_2_and_its_fields(tmp_path):
    result = fem_oed.simulate(fem_oed.load(BRIDGE), fields=True)
    published = [7.1, 0.8, 7.9, 6.3, 0.8, 16.4, 16.3, 16.8, 18.3]
    assert [result.readings[name][-1] - 273.15 for name in "ABCDEFGHI"] == pytest.approx(
        published, abs=0.1
    )
    assert result.readings["flow"] == pytest.approx(9.5, abs=0.1)
    result.save(tmp_path)
    frames = ElementTree.parse(tmp_path / "fields.pvd").findall(".//DataSet")
    assert [float(frame.get("timestep")) for frame in frames] == pytest.approx(
        np.linspace(0, 3600, 51)
    )
    last = meshio.read(tmp_path / frames[-1].get("file"))
    assert last.point_data["T"][(last.points == 0).all(axis=1)] - 273.15 == pytest.approx(
        16.8, abs=0.1
    )


def test_a_missing_group_lists_those_that_exist():
    bridge = fem_oed.load(BRIDGE)
    with pytest.raises(fem_oed.InputError, match=r'boundaries.inside: .*(?=.*"top")(?=.*"bottom")'):
        fem_oed.simulate(bridge.replace(boundaries={"inside": {"T": 293}}))
    materials = bridge.source["materials"]
    with pytest.raises(fem_oed.InputError, match=r'materials.steel: .*"aluminium"'):
        fem_oed.simulate(bridge.replace(materials=materials | {"steel": materials["wood"]}))
    del materials["wood"]
    with pytest.raises(fem_oed.InputError, match=r'no material; they are in "wood"'):
        fem_oed.simulate(bridge.replace(materials=materials))


def heated(mesh, regions, boundary, at, **model):
    return fem_oed.Study(
        duration=1e7,
        model={"physics": "heat", "mesh": mesh, "initial": {"T": 293}, **model},
        materials={name: {"heat_capacity": 1e3, "conductivity": 1} for name in regions},
        boundaries={boundary: {"h": 10, "T_air": 303}},
        sensors=[{"name": "T", "field": "T", "at": at, "every": 1e6}],
    )


@pytest.mark.parametrize(
    ("file", "regions", "boundary"),
    [
        ("insulated-2.2.msh", ["wire", "insulation"], "convection"),
        ("insulated-4.1.msh", ["wire", "insulation"], "convection"),
        ("internal.msh", ["domain"], "top"),
        ("mixedtriquad.msh", ["domain"], "boundary"),
    ],
)
def test_other_peoples_meshes_solve(file, regions, boundary):
    result = fem_oed.simulate(heated(shared(f"data/meshes/{file}"), regions, boundary, [0.1, 0.1]))
    assert result.readings["T"][[0, -1]] == pytest.approx([293, 303], abs=0.01)


def test_a_group_inside_the_mesh_is_no_boundary():
    with pytest.raises(fem_oed.InputError, match="inside the mesh"):
        fem_oed.simulate(heated(shared("data/meshes/internal.msh"), ["domain"], "internal", [0, 0]))


@pytest.mark.parametrize("keep", [0.0, 0.3, 0.9])
def test_a_mesh_file_that_is_cut_short_is_refused(keep, tmp_path):
    whole = (ROOT / "meshes/thermal_bridge.msh").read_bytes()
    (tmp_path / "cut.msh").write_bytes(whole[: int(keep * len(whole))])
    with pytest.raises(fem_oed.InputError, match=r"cut\.msh: cannot be read"):
        fem_oed.simulate(heated(tmp_path / "cut.msh", ["wood"], "top", [0, 0]))


def test_the_corner_comes_to_the_air_temperature():
    corner = ROOT / "meshes/corner.msh"
    sound = heated(
        corner,
        ["masonry", "insulation", "slab"],
        "inside",
        [0.2, 0.2, 0.2],
        mesh_unit="mm",
        degree=1,
    )
    assert fem_oed.simulate(sound).readings["T"][-1] == pytest.approx(303, abs=0.01)


def test_a_flow_sensor_on_part_of_another_boundary_is_refused():
    section = tagged(box("triangle"))
    section = replace(
        section, boundaries={**section.boundaries, "meter": section.boundaries["left"][:1]}
    )
    meter = {"name": "q", "field": "heat_flux", "on": "meter", "every": 1e6}
    with pytest.raises(fem_oed.InputError, match=r'sensors\[0\].on: "meter" overlaps "left"'):
        fem_oed.simulate(heated(section, ["a", "b"], "left", [0, 0]).replace(sensors=[meter]))


def test_fixed_values_hold_where_two_boundaries_meet():
    # With constant laws and no latent heat, boundary values that are linear stay so inside.
    mesh = box("triangle")
    facets = meshes.locate_entities_boundary(mesh, 1, lambda x: np.full(x.shape[1], True))
    sides = 1 + (meshes.compute_midpoints(mesh, 1, facets)[:, 0] > 0.03).astype(np.int32)
    tags = meshes.meshtags(mesh, 1, facets, sides)
    section = fem_oed.Section.from_dolfinx(
        mesh, materials="a", facet_tags=tags, boundaries={"left": 1, "right": 2}
    )
    laws = {
        "heat_capacity": 1e5,
        "conductivity": 0.1,
        "moisture_content": "20*RH",
        "vapour_permeability": 1e-10,
    }
    fixed = {"T": "290 + 50*x + 100*y", "Pv": "900 + 2000*x - 5000*y"}
    points = [[0.03, 0.0], [0.021, 0.013]]
    wall = fem_oed.Study(
        duration=600,
        model={"physics": "hygrothermal", "mesh": section, "initial": "steady", "latent_heat": 0},
        materials={"a": laws},
        boundaries={"left": fixed, "right": fixed},
        sensors=[
            {"name": f"{f}{i}", "field": f, "at": at, "every": 600}
            for f in fixed
            for i, at in enumerate(points)
        ],
    )
    found = {name: series[-1] for name, series in fem_oed.simulate(wall).readings.items()}
    expected = {"T0": 291.5, "T1": 292.35, "Pv0": 960, "Pv1": 877}
    assert found == pytest.approx(expected, rel=3e-5)  # RH, the unknown, is no polynomial
